import { DecodeError } from "../errors.ts";
import { compress, InflatedTooLargeError, inflate } from "../serialization/compression.ts";
import { type Serializer, type SerializerName, serializerFor } from "../serialization/serializers.ts";
import { asText, type Wire } from "../serialization/wire.ts";
import { type Message, Refusal } from "./message.ts";

export interface Body {
  value: Wire;
  serializer: Serializer;
}

/** A message that holds `value`, and nothing else yet. */
export function messageWith(value: Wire, serializer: Serializer): Message {
  const { contentType, contentEncoding } = serializer;
  return { body: serializer.write(value), contentType, contentEncoding, headers: {} };
}

/** Comes after signing, which covers the body as it was before. */
export function compressed(message: Message, compression: string): Message {
  const { bytes, type } = compress(message.body, compression);
  return { ...message, body: bytes, headers: { ...message.headers, compression: type } };
}

/** The message with its body inflated, to at most `limit` bytes. */
export function inflated(message: Message, limit?: number): Message | Refusal {
  const type = asText(message.headers.compression);
  if (!type) return message;
  try {
    const { compression: _, ...headers } = message.headers;
    return { ...message, body: inflate(message.body, type, limit), headers };
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    return new Refusal(error instanceof InflatedTooLargeError ? "too_large" : "undecodable", error.message);
  }
}

/** Inflates and parses a body, if its format is one of `accept`. */
export function readBody(sent: Message, accept: readonly (SerializerName | string)[]): Body | Refusal {
  // Minimal producers leave the type out.
  const serializer = serializerFor(sent.contentType || "application/json");
  if (!serializer) return new Refusal("content_disallowed", whyUnreadable(sent.contentType));
  if (!accept.includes(serializer.name)) {
    return new Refusal("content_disallowed", `It is in ${serializer.name}; add that to acceptContent to allow it`);
  }
  const message = inflated(sent);
  if (message instanceof Refusal) return message;
  try {
    return { value: serializer.read(message.body), serializer };
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    return new Refusal("undecodable", `Its body cannot be read. ${error.message}`);
  }
}

/** What to tell someone whose producer uses a format that is never read. */
export function whyUnreadable(contentType: string): string {
  if (contentType === "application/x-python-serialize") {
    return 'It is a pickle, which can run code and is never decoded; set task_serializer = "json" in the producer';
  }
  if (contentType === "application/data") {
    return 'It is raw data or in Celery\'s X.509 "auth" format; set task_serializer = "json" in the producer, and sign with celery_pool.sign(app), as docs/signing.md shows';
  }
  return `Its content type, ${JSON.stringify(contentType.slice(0, 100))}, is not supported; use json`;
}
