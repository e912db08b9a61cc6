import { randomUUID } from "node:crypto";
import { DecodeError } from "../../errors.ts";
import { type Message, Refusal } from "../../messages/message.ts";
import { parseWire, stringifyWire } from "../../serialization/json.ts";
import { asNumber, asObject, asText, isWireObject, type Wire, type WireObject } from "../../serialization/wire.ts";
import type { Delivery, History, Route } from "../broker.ts";

export const MAX_ENVELOPE_BYTES = 64 * 1024 * 1024;

/** What a Redis list holds for one message, once read. */
export type Envelope = Pick<Delivery, "message" | "route" | "history">;

const NO_HISTORY: History = Object.freeze({ lost: 0, deaths: 0 });
const NO_ROUTE = Object.freeze({ exchange: "", routingKey: "" });
// Only a first key counts, since that is the one that the scripts rewrite. Kombu adds the spaces when it restores.
const HISTORY = /^\s*\{"celery_pool_history": ?\{"v": ?1, ?"lost": ?(\d{1,9}), ?"deaths": ?(\d{1,9})\},/;

/** Kombu's JSON envelope. */
export function encodeEnvelope(message: Message, route: Route): string {
  const properties = JSON.stringify({
    correlation_id: message.correlationId,
    reply_to: message.replyTo,
    delivery_mode: message.deliveryMode ?? 2,
    delivery_info: { exchange: route.exchange?.name ?? "", routing_key: route.routingKey },
    priority: message.priority ?? 0,
    expiration: message.expirationMs === undefined ? undefined : String(Math.max(0, Math.floor(message.expirationMs))),
    body_encoding: "base64",
    delivery_tag: randomUUID(),
  });
  const content = `"content-encoding":${JSON.stringify(message.contentEncoding)},"content-type":${JSON.stringify(message.contentType)}`;
  return `{"body":"${message.body.toString("base64")}",${content},"headers":${stringifyWire(message.headers)},"properties":${properties}}`;
}

/** Any text gives a message or a refusal. Everything but the body may be missing or null. */
export function decodeEnvelope(text: string): Envelope {
  if (text.length > MAX_ENVELOPE_BYTES) return oversized(text.length);
  let envelope: Wire;
  try {
    envelope = parseWire(text);
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    return refused("undecodable", `The Redis envelope cannot be read: ${error.message}`);
  }
  if (!isWireObject(envelope)) return refused("undecodable", "The Redis envelope is not a JSON object");
  const properties = asObject(envelope.properties) ?? {};
  const info = asObject(properties.delivery_info);
  const counts = envelope.celery_pool_history === undefined ? null : HISTORY.exec(text);
  return {
    message: readMessage(envelope, properties),
    route: { exchange: asText(info?.exchange) ?? "", routingKey: asText(info?.routing_key) ?? "" },
    history: counts ? { lost: Number(counts[1]), deaths: Number(counts[2]) } : NO_HISTORY,
  };
}

/** For bytes that may be too many to turn into text. */
export function decodeEnvelopeBytes(bytes: Buffer): Envelope {
  return bytes.length > MAX_ENVELOPE_BYTES ? oversized(bytes.length) : decodeEnvelope(bytes.toString());
}

export function oversized(bytes: number): Envelope {
  return refused("too_large", describeExcess(bytes));
}

export function describeExcess(bytes: number): string {
  return `The message takes ${bytes} bytes in Redis, over the limit of ${MAX_ENVELOPE_BYTES}; send a reference to the data instead`;
}

function refused(reason: Refusal["reason"], detail: string): Envelope {
  return { message: new Refusal(reason, detail), route: NO_ROUTE, history: NO_HISTORY };
}

function readMessage(envelope: WireObject, properties: WireObject): Message | Refusal {
  const body = readBody(envelope.body, properties.body_encoding);
  if (body instanceof Refusal) return body;
  const headers = envelope.headers ?? {};
  // PHP and Lua write an empty object as [].
  if (!isWireObject(headers) && !(Array.isArray(headers) && headers.length === 0)) {
    return new Refusal("undecodable", "The headers of the Redis envelope are not an object");
  }
  return {
    body,
    contentType: asText(envelope["content-type"] ?? properties.content_type) ?? "application/json",
    contentEncoding: asText(envelope["content-encoding"] ?? properties.content_encoding) ?? "utf-8",
    headers: asObject(headers) ?? {},
    correlationId: asText(properties.correlation_id),
    replyTo: asText(properties.reply_to),
    priority: readCount(properties.priority),
    expirationMs: readCount(properties.expiration),
    deliveryMode: properties.delivery_mode === 1 ? 1 : 2,
  };
}

function readBody(body: Wire | undefined, encoding: Wire | undefined): Buffer | Refusal {
  if (Array.isArray(body) || isWireObject(body)) return Buffer.from(stringifyWire(body));
  if (typeof body !== "string") return new Refusal("undecodable", "The Redis envelope has no body");
  if (encoding === "base64") return Buffer.from(body, "base64");
  if (!encoding || encoding === "utf-8") return Buffer.from(body);
  return new Refusal("undecodable", "The body_encoding of the Redis envelope is not base64");
}

function readCount(value: Wire | undefined): number | undefined {
  return typeof value === "string" && /^\d{1,15}$/.test(value) ? Number(value) : asNumber(value);
}
