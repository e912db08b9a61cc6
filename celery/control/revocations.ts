import type { Connections } from "../client/connections.ts";
import { revocationOf } from "../signing/revocation.ts";

// Each takes a signature, and a long list must not hold the event loop.
const AT_ONCE = 200;

/** Keeps revocations for workers that are not running now. False when there is no Redis to keep them in. */
export async function storeRevocations(connections: Connections, taskIds: string[], eta?: number): Promise<boolean> {
  const signer = connections.commandSigner;
  const ledger = await connections.ledger();
  if (!ledger) return false;
  for (let at = 0; at < taskIds.length; at += AT_ONCE) {
    const ids = taskIds.slice(at, at + AT_ONCE);
    await Promise.all(ids.map((id) => ledger.storeRevocation(id, revocationOf(id, signer), eta)));
  }
  return true;
}
