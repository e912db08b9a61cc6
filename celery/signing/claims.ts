import { hash } from "node:crypto";
import { inflated } from "../messages/body.ts";
import { CELERY_HEADERS } from "../messages/headers.ts";
import { type Message, Refusal } from "../messages/message.ts";
import { MAX_INFLATED_BYTES } from "../serialization/compression.ts";
import { parseWire } from "../serialization/json.ts";
import { isMarker } from "../serialization/values.ts";
import { asObject, ExactNumber, isWireObject, type Wire, type WireObject } from "../serialization/wire.ts";

/** What a signature says. Keys are as in docs/signature-format.md. */
export interface Claims extends WireObject {
  purpose: string;
  key: string;
  time: number;
  nonce: string;
  headers: WireObject;
  size: number;
}

export function readClaims(bytes: Buffer): Claims | undefined {
  let claims: WireObject | undefined;
  try {
    claims = asObject(parseWire(bytes.toString()));
  } catch {
    return undefined;
  }
  const whole =
    typeof claims?.purpose === "string" &&
    typeof claims.key === "string" &&
    typeof claims.time === "number" &&
    typeof claims.nonce === "string" &&
    claims.nonce.length <= 64 &&
    typeof claims.size === "number" &&
    isWireObject(claims.headers);
  return whole ? (claims as Claims) : undefined;
}

/** The message as it was signed (inflated, with only the signed headers), if it is the one that the claims describe. */
export function messageAsClaimed(sent: Message, claims: Claims): Message | Refusal {
  const changed = changedField(sent, claims);
  if (changed) return new Refusal("bad_signature", `Its ${changed} is not what was signed`);
  const message = inflated(sent, Math.min(claims.size, MAX_INFLATED_BYTES));
  if (message instanceof Refusal && claims.size > MAX_INFLATED_BYTES) return message;
  if (message instanceof Refusal && message.reason === "undecodable") {
    return new Refusal("bad_signature", `Its body cannot be checked. ${message.detail}`);
  }
  const same =
    !(message instanceof Refusal) &&
    message.body.length === claims.size &&
    hash("sha256", message.body) === claims.sha256;
  return same
    ? { ...message, headers: claims.headers }
    : new Refusal("bad_signature", "Its body is not what was signed");
}

function changedField(message: Message, claims: Claims): string | undefined {
  if (message.contentType !== (claims.content_type ?? "")) return "content type";
  if (message.contentEncoding !== (claims.content_encoding ?? "")) return "content encoding";
  if ((message.correlationId ?? "") !== (claims.correlation_id ?? "")) return "correlation_id";
  if ((message.replyTo ?? "") !== (claims.reply_to ?? "")) return "reply_to";
  const [live, signed] = [message.headers, claims.headers];
  for (const name in signed) if (!equal(signed[name], own(live, name))) return `header "${name}"`;
  for (const name in live) {
    const added = live[name] !== null && live[name] !== undefined && signed[name] === undefined;
    if (added && CELERY_HEADERS.has(name)) return `header "${name}"`;
  }
  return undefined;
}

function own(object: WireObject, key: string): Wire | undefined {
  return Object.hasOwn(object, key) ? object[key] : undefined;
}

// By value, because JSON and AMQP tables spell numbers and nulls differently.
function equal(signed: Wire | undefined, live: Wire | undefined): boolean {
  if ((signed ?? null) === (live ?? null)) return true;
  if (Array.isArray(signed)) {
    return Array.isArray(live) && live.length === signed.length && signed.every((item, at) => equal(item, live[at]));
  }
  if (!isWireObject(signed)) {
    const [left, right] = [numeric(signed), numeric(live)];
    return typeof left === "number" && (left === right || Object.is(left, right));
  }
  if (isMarker(signed)) return true;
  if (!isWireObject(live)) return false;
  for (const key in signed) if (!equal(signed[key], own(live, key))) return false;
  for (const key in live) if (!Object.hasOwn(signed, key) && (live[key] ?? null) !== null) return false;
  return true;
}

function numeric(wire: Wire | undefined): Wire | undefined {
  return wire instanceof ExactNumber ? Number(wire.text) : wire;
}
