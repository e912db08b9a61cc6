import { createHash } from "node:crypto";
import type { Message as Arrival } from "amqplib";
import { REFUSAL_REASONS } from "../../messages/message.ts";
import type { QuarantinedMessage } from "../broker.ts";
import { originalBody, readEnvelope } from "./envelope.ts";
import { readNote } from "./note.ts";

/** Someone may have moved a message here by hand, so everything has a fallback. */
export function readQuarantined(queue: string, arrival: Arrival): QuarantinedMessage {
  const note = readNote(arrival);
  return {
    id: note?.id ?? createHash("sha256").update(arrival.content).digest("hex").slice(0, 32),
    queue,
    reason: REFUSAL_REASONS.find((reason) => reason === note?.reason) ?? "rejected",
    detail: note?.detail ?? "It was not put here by a worker",
    time: note?.time ?? new Date(0).toISOString(),
    message: readEnvelope(arrival),
    bytes: originalBody(arrival),
  };
}
