import { SIGNATURE_HEADER } from "../messages/headers.ts";
import { type Message, Refusal } from "../messages/message.ts";
import type { Gate } from "./gate.ts";
import type { Signer } from "./signer.ts";

export const UNSIGNED = "unsigned";

function messageAbout(taskId: string): Message {
  return { body: Buffer.from(taskId), contentType: "text/plain", contentEncoding: "utf-8", headers: {} };
}

/** The value of a stored revocation. */
export function revocationOf(taskId: string, signer: Signer | undefined): string {
  if (!signer) return UNSIGNED;
  const message = messageAbout(taskId);
  signer.seal([message], "revocation");
  return String(message.headers[SIGNATURE_HEADER]);
}

/** Where commands need a signature, a stored revocation counts only if its key may send the command `revoke`. */
export function honoursRevocation(gate: Gate, taskId: string, stored: string): boolean {
  if (gate.obeysUnsignedCommands || !gate.verifier) return true;
  const message = { ...messageAbout(taskId), headers: { [SIGNATURE_HEADER]: stored } };
  const verified = gate.verifier.verify(message, "revocation");
  return !(verified instanceof Refusal) && verified.proof.key.allows("commands", "revoke");
}
