import { SERIALIZERS } from "../serialization/serializers.ts";
import { type Body, inflated, readBody } from "./body.ts";
import { type Message, Refusal } from "./message.ts";

/** The most that an event, a command or a reply may hold. A list of 50,000 revoked ids takes 2 MB. */
export const MAX_NOTICE_BYTES = 8 * 1024 * 1024;

const FORMATS = Object.keys(SERIALIZERS);

/** The body of an event, a command or a reply, or undefined if it is too large or cannot be read. */
export function readNotice(sent: Message, accept: readonly string[] = FORMATS): Body | undefined {
  const message = sent.body.length <= MAX_NOTICE_BYTES ? inflated(sent, MAX_NOTICE_BYTES) : undefined;
  const body = message === undefined || message instanceof Refusal ? undefined : readBody(message, accept);
  return body instanceof Refusal ? undefined : body;
}
