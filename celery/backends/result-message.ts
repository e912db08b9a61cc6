import { ConnectionError, DecodeError, messageOf, PublishError } from "../errors.ts";
import { messageWith, readBody } from "../messages/body.ts";
import { type Message, Refusal } from "../messages/message.ts";
import { SERIALIZERS, type Serializer } from "../serialization/serializers.ts";
import { asObject, asText } from "../serialization/wire.ts";
import type { ResultAddress, ResultMeta } from "./backend.ts";
import { metaFromWire, metaToWire } from "./meta.ts";

const FORMATS = Object.keys(SERIALIZERS);

/** A state as a message, for the two backends that keep results in queues. Throws an EncodeError. */
export function resultMessage({ id, correlationId }: ResultAddress, meta: ResultMeta, serializer: Serializer): Message {
  return { ...messageWith(metaToWire(id, meta), serializer), correlationId: correlationId ?? id };
}

/** `id` is undefined when the message does not say whose state it is. */
export function readResultMessage(message: Message): { id: string | undefined; meta: ResultMeta | DecodeError } {
  const body = readBody(message, FORMATS);
  const id = (body instanceof Refusal ? undefined : asText(asObject(body.value)?.task_id)) ?? message.correlationId;
  const unreadable = (why: string): DecodeError =>
    new DecodeError(`The result of task ${id} cannot be read; set result_serializer to json in its worker. ${why}`);
  if (body instanceof Refusal) return { id, meta: unreadable(body.detail) };
  try {
    return { id, meta: metaFromWire(body.value) };
  } catch (error) {
    return { id, meta: unreadable(messageOf(error)) };
  }
}

/** Storing a state twice does no harm, so a publish that failed may be repeated like any call during an outage. */
export function asOutage(error: unknown): never {
  throw error instanceof PublishError ? new ConnectionError(error.message, { cause: error }) : error;
}
