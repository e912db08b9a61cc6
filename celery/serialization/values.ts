import { types } from "node:util";
import { EncodeError } from "../errors.ts";
import { CalendarDate, Decimal, TimeOfDay, TO_MARKER, UUID } from "./python-types.ts";
import { formatInstant, parseInstant } from "./time.ts";
import type { Wire, WireObject } from "./wire.ts";
import { asObject, asText, ExactNumber, integerToWire, isInteger, MAX_DEPTH, setEntry } from "./wire.ts";

// A Date drops microseconds and the offset, so one that is sent on unchanged goes as the text that it came as.
const originalDates = new WeakMap<Date, { ms: number; text: string }>();
// Leaves room for the message around a value.
const MAX_VALUE_DEPTH = MAX_DEPTH - 50;

/** Whether this is one of Kombu's `{"__type__": …, "__value__": …}` objects. */
export function isMarker(object: WireObject): boolean {
  return typeof object.__type__ === "string" && object.__value__ !== undefined && Object.keys(object).length === 2;
}

/** Wire data as the values that a task sees. A marker that is unknown or damaged stays a plain object. */
export function fromWire(wire: Wire | undefined): unknown {
  if (wire === null || typeof wire !== "object") return wire;
  if (Array.isArray(wire)) return wire.map(fromWire);
  if (wire instanceof ExactNumber) return isInteger(wire) ? BigInt(wire.text) : Number(wire.text);
  const special = isMarker(wire) ? readMarker(wire) : undefined;
  if (special !== undefined) return special;
  const object: Record<string, unknown> = {};
  for (const key of Object.keys(wire)) setEntry(object, key, fromWire(wire[key]));
  return object;
}

function readMarker({ __type__: type, __value__: value }: WireObject): unknown {
  const text = asText(value) ?? asText(asObject(value)?.hex);
  if (text === undefined) return undefined;
  if (type === "bytes") return Buffer.from(text);
  if (type === "base64") return Buffer.from(text, "base64");
  if (type === "datetime") return readDate(text);
  try {
    if (type === "decimal") return new Decimal(text);
    if (type === "uuid") return new UUID(text);
    if (type === "date") return new CalendarDate(text);
    return type === "time" ? new TimeOfDay(text) : undefined;
  } catch {
    return undefined;
  }
}

function readDate(text: string): Date | undefined {
  const ms = parseInstant(text);
  if (ms === undefined) return undefined;
  const date = new Date(Math.floor(ms));
  originalDates.set(date, { ms: date.getTime(), text });
  return date;
}

/** A task's values as wire data. `undefined` becomes null, or is left out of an object. Throws an EncodeError. */
export function toWire(value: unknown): Wire {
  return write(value, 0);
}

function write(value: unknown, depth: number): Wire {
  switch (typeof value) {
    case "string":
    case "boolean":
      return value;
    case "number":
      return Number.isFinite(value) ? value : new ExactNumber(String(value));
    case "undefined":
      return null;
    case "bigint":
      return integerToWire(value);
    case "object":
      return value === null ? null : writeObject(value, depth + 1);
    default:
      throw new EncodeError(`A ${typeof value} cannot be sent; pass plain data`);
  }
}

function writeObject(value: object, depth: number): Wire {
  if (depth > MAX_VALUE_DEPTH) {
    throw new EncodeError(`A value contains itself, or nests deeper than ${MAX_VALUE_DEPTH} levels; flatten it`);
  }
  if (Array.isArray(value) || value instanceof Set) return Array.from(value, (item) => write(item, depth));
  if (Object.getPrototypeOf(value) !== Object.prototype) {
    if (value instanceof ExactNumber) return value;
    if (types.isDate(value)) return writeDate(value);
    if (types.isUint8Array(value)) return bytesToWire(value);
    if (types.isArrayBuffer(value)) return bytesToWire(new Uint8Array(value));
    if (types.isMap(value)) return write(Object.fromEntries(value), depth);
    if (types.isPromise(value)) throw new EncodeError("A promise cannot be sent; await it first");
    if (TO_MARKER in value) return (value as Decimal)[TO_MARKER]();
  }
  if ("toJSON" in value && typeof value.toJSON === "function") return write(value.toJSON(), depth);
  const object: WireObject = {};
  for (const [key, item] of Object.entries(value)) {
    if (item !== undefined) setEntry(object, key, write(item, depth));
  }
  return object;
}

function writeDate(date: Date): WireObject {
  const original = originalDates.get(date);
  if (original?.ms === date.getTime()) return { __type__: "datetime", __value__: original.text };
  const year = date.getUTCFullYear();
  if (!(year >= 1 && year <= 9999)) throw new EncodeError("A date must be valid and in the years 1 to 9999");
  return { __type__: "datetime", __value__: formatInstant(date.getTime()) };
}

export function bytesToWire(bytes: Uint8Array): WireObject {
  return { __type__: "base64", __value__: Buffer.from(bytes).toString("base64") };
}

/** The bytes that a marker holds, if it is one of those. */
export function bytesOf(object: WireObject): Buffer | undefined {
  const value = isMarker(object) ? readMarker(object) : undefined;
  return Buffer.isBuffer(value) ? value : undefined;
}
