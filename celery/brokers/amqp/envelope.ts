import type { Message as Arrival, Options } from "amqplib";
import { DecodeError, EncodeError } from "../../errors.ts";
import { type Message, Refusal } from "../../messages/message.ts";
import { parseWire } from "../../serialization/json.ts";
import { asObject, asText } from "../../serialization/wire.ts";
import { MAX_HEADER_DEPTH, readTable, type Table, writeTable } from "./header-table.ts";
import { checkShortText } from "./names.ts";
import { ownHeaders, readNote } from "./note.ts";

export const MAX_BODY_BYTES = 64 * 1024 * 1024;
/** RabbitMQ closes the channel over a longer one. The worker goes by the `expires` header anyway. */
const MAX_EXPIRATION_MS = 2 ** 32 - 1;

/** A message as amqplib sends it. */
export interface Envelope {
  content: Buffer;
  options: Options.Publish;
}

export function writeEnvelope(message: Message): Envelope {
  const { body, headers, priority, expirationMs } = message;
  if (body.length > MAX_BODY_BYTES) throw new EncodeError(`${tooLarge(body)}; pass a reference instead`);
  for (const name of ["CC", "BCC"]) {
    if (headers[name] !== undefined && !Array.isArray(headers[name])) {
      throw new EncodeError(`RabbitMQ takes the header ${name} for a list of routing keys; give it another name`);
    }
  }
  checkShortText(message.correlationId, "The message's id");
  checkShortText(message.replyTo, "The message's replyTo");
  const expires = expirationMs !== undefined && expirationMs <= MAX_EXPIRATION_MS;
  return {
    content: body,
    options: {
      contentType: message.contentType || undefined,
      contentEncoding: message.contentEncoding || undefined,
      headers: writeTable(headers),
      correlationId: message.correlationId,
      replyTo: message.replyTo,
      priority: priority === undefined ? undefined : Math.min(Math.max(Math.trunc(priority) || 0, 0), 255),
      expiration: expires ? Math.max(Math.floor(expirationMs), 0) : undefined,
      deliveryMode: message.deliveryMode ?? 2,
    },
  };
}

/** The message as its producer sent it, without what we and RabbitMQ have added on the way. */
export function readEnvelope(arrival: Arrival): Message | Refusal {
  const { properties } = arrival;
  const note = readNote(arrival);
  const body = originalBody(arrival);
  if (body.length > MAX_BODY_BYTES) return new Refusal("too_large", tooLarge(body));
  if (note?.wrapped) return unwrap(arrival, note.wrapped);
  const table: Table = properties.headers ?? {};
  const headers = readTable(note ? ownHeaders(table) : table);
  if (headers === undefined) {
    return new Refusal("too_large", `Its headers nest deeper than the limit of ${MAX_HEADER_DEPTH} levels`);
  }
  if (note?.cc) headers.CC = note.cc;
  return {
    body,
    contentType: properties.contentType ?? "",
    contentEncoding: properties.contentEncoding ?? "",
    headers,
    correlationId: properties.correlationId,
    replyTo: properties.replyTo,
    priority: properties.priority,
    expirationMs: properties.expiration === undefined ? undefined : Number(properties.expiration),
    deliveryMode: properties.deliveryMode === 1 ? 1 : 2,
  };
}

export function originalBody(arrival: Arrival): Buffer {
  const wrapped = readNote(arrival)?.wrapped;
  return wrapped ? arrival.content.subarray(wrapped) : arrival.content;
}

function unwrap({ content, properties }: Arrival, length: number): Message | Refusal {
  try {
    const wrapper = asObject(parseWire(content.toString("utf8", 0, length)));
    const headers = asObject(wrapper?.headers);
    if (wrapper === undefined || headers === undefined) throw new DecodeError("they are missing");
    return {
      body: content.subarray(length),
      contentType: asText(wrapper.content_type) ?? "",
      contentEncoding: asText(wrapper.content_encoding) ?? "",
      headers,
      correlationId: asText(wrapper.correlation_id),
      replyTo: asText(wrapper.reply_to),
      priority: properties.priority,
      deliveryMode: 2,
    };
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    return new Refusal("undecodable", `Its headers should stand before its body, but ${error.message}`);
  }
}

function tooLarge(body: Buffer): string {
  return `The message's body is ${body.length} bytes, over the limit of ${MAX_BODY_BYTES / 1024 / 1024} MiB`;
}
