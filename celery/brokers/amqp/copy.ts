import type { Message as Arrival } from "amqplib";
import { stringifyWire } from "../../serialization/json.ts";
import type { Envelope } from "./envelope.ts";
import { readTable, rewriteValue, type Table } from "./header-table.ts";
import { NOTE_HEADER, NOTE_VERSION, type Note, ownHeaders, readNote, routingKeys } from "./note.ts";

/**
 * The same message for another queue. It loses `expiration`, which would end its wait or delete it, and `user_id`,
 * which RabbitMQ checks against whoever sends. Without a note it carries no trace of us.
 */
export function copyOf(arrival: Arrival, note: Note | undefined): Envelope {
  const { headers: table = {}, expiration: _expiration, userId: _userId, ...properties } = arrival.properties;
  const entries = Object.entries(ownHeaders(table)).map(([name, value]) => [name, rewriteValue(value)]);
  const headers: Table = Object.fromEntries(entries);
  const before = readNote(arrival);
  const kept = { wrapped: before?.wrapped, cc: before?.cc ?? routingKeys(table.CC) };
  if (note || kept.wrapped || kept.cc) headers[NOTE_HEADER] = writeNote({ ...note, ...kept });
  return { content: arrival.content, options: { ...properties, headers } };
}

/** For a message that amqplib could read and cannot write: it takes 64 KiB of headers, and RabbitMQ twice that. */
export function wrappedCopyOf(arrival: Arrival, note: Note | undefined): Envelope {
  const { properties, content } = arrival;
  const wrapped = readNote(arrival)?.wrapped;
  const wrapper = Buffer.from(
    wrapped
      ? ""
      : stringifyWire({
          content_type: properties.contentType,
          content_encoding: properties.contentEncoding,
          correlation_id: properties.correlationId,
          reply_to: properties.replyTo,
          headers: readTable(ownHeaders(properties.headers ?? {})),
        }),
  );
  return {
    content: Buffer.concat([wrapper, content]),
    options: {
      headers: { [NOTE_HEADER]: writeNote({ ...note, wrapped: wrapped ?? wrapper.length }) },
      priority: properties.priority,
      deliveryMode: 2,
    },
  };
}

function writeNote(note: Note): unknown {
  return rewriteValue({ version: NOTE_VERSION, ...note });
}
