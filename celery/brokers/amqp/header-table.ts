import { EncodeError } from "../../errors.ts";
import { formatInstant } from "../../serialization/time.ts";
import { bytesToWire } from "../../serialization/values.ts";
import { ExactNumber, floatToWire, isInteger, setEntry, type Wire, type WireObject } from "../../serialization/wire.ts";

/** A field table as amqplib has it. A value with the key `!` names its own AMQP type. */
export type Table = Record<string, unknown>;

export const MAX_HEADER_DEPTH = 100;
const LAST_SECOND_OF_9999 = 253_402_300_799;
const TOO_DEEP = Symbol("too deep");

/** Undefined when it nests too deep. The usual table of text and small numbers is returned as it is. */
export function readTable(table: Table): WireObject | undefined {
  try {
    return readEntries(table, 1);
  } catch (error) {
    if (error === TOO_DEEP) return undefined;
    throw error;
  }
}

function readEntries(table: Table, depth: number): WireObject {
  let read = table;
  for (const key in table) {
    const value = table[key];
    if (typeof value === "string" || value === null) continue;
    const wire = readValue(value, depth);
    if (wire === value) continue;
    if (read === table) read = { ...table };
    setEntry<unknown>(read, key, wire);
  }
  return read as WireObject;
}

function readValue(value: unknown, depth: number): Wire {
  if (typeof value === "number") return Number.isFinite(value) ? value : floatToWire(value);
  if (typeof value !== "object" || value === null) return value as Wire;
  if (depth >= MAX_HEADER_DEPTH) throw TOO_DEEP;
  if (Array.isArray(value)) {
    const items = value.map((item) => readValue(item, depth + 1));
    return items.every((item, at) => item === value[at]) ? value : items;
  }
  if (Buffer.isBuffer(value)) return bytesToWire(value);
  const { "!": type, value: inner } = value as Table;
  if (type === "timestamp") return readTimestamp(inner as number);
  if (type === "decimal") return readDecimal(inner as { places: number; digits: number });
  return readEntries((type === "table" ? inner : value) as Table, depth + 1);
}

function readTimestamp(seconds: number): Wire {
  return seconds > LAST_SECOND_OF_9999 ? seconds : { __type__: "datetime", __value__: formatInstant(seconds * 1000) };
}

// Python writes the digits signed, and amqplib reads them unsigned.
function readDecimal({ places, digits }: { places: number; digits: number }): Wire {
  const text = String(Math.abs(digits | 0)).padStart(places + 1, "0");
  const number = places === 0 ? text : `${text.slice(0, -places)}.${text.slice(-places)}`;
  return { __type__: "decimal", __value__: (digits | 0) < 0 ? `-${number}` : number };
}

/** Throws an EncodeError for what AMQP cannot carry. */
export function writeTable(headers: WireObject, depth = 1): Table {
  const table: Table = {};
  for (const key of Object.keys(headers)) {
    const value = headers[key];
    if (key.length > 85 && Buffer.byteLength(key) > 255) {
      throw new EncodeError("A header's name is over RabbitMQ's limit of 255 bytes; shorten it");
    }
    if (value !== undefined) setEntry(table, key, typeof value === "string" ? value : writeValue(value, depth));
  }
  return table;
}

function writeValue(value: Wire, depth: number): unknown {
  if (typeof value === "number") return writeNumber(value);
  if (typeof value !== "object" || value === null) return value;
  if (value instanceof ExactNumber) return writeExact(value);
  if (depth >= MAX_HEADER_DEPTH) {
    throw new EncodeError(`A header nests deeper than ${MAX_HEADER_DEPTH} levels; flatten it`);
  }
  if (Array.isArray(value)) return value.map((item) => writeValue(item ?? null, depth + 1));
  const table = writeTable(value, depth + 1);
  return Object.hasOwn(table, "!") ? { "!": "table", value: table } : table;
}

// Left to itself amqplib picks 8 and 16-bit types, which py-amqp before 5.4 misreads.
function writeNumber(value: number): unknown {
  if (!Number.isSafeInteger(value)) return writeDouble(value);
  return { "!": (value | 0) === value ? "int" : "long", value };
}

function writeExact(number: ExactNumber): unknown {
  const whole = isInteger(number) ? BigInt(number.text) : undefined;
  if (whole !== undefined && BigInt.asIntN(64, whole) === whole) return { "!": "long", value: whole };
  return writeDouble(Number(number.text));
}

function writeDouble(value: number): unknown {
  // RabbitMQ would close the connection.
  if (!Number.isFinite(value)) throw new EncodeError(`A header cannot hold ${value} on RabbitMQ; send it as text`);
  return { "!": "double", value };
}

/** A value that amqplib has read, ready for it to write again. */
export function rewriteValue(value: unknown, depth = 1): unknown {
  if (typeof value === "number") return Number.isSafeInteger(value) ? writeNumber(value) : value;
  if (typeof value !== "object" || value === null || Buffer.isBuffer(value) || depth >= MAX_HEADER_DEPTH) return value;
  if (Array.isArray(value)) return value.map((item) => rewriteValue(item, depth + 1));
  const { "!": type, value: inner } = value as Table;
  if (type !== undefined && type !== "table") return value;
  const entries = Object.entries((type ? inner : value) as Table);
  const table = Object.fromEntries(entries.map(([key, item]) => [key, rewriteValue(item, depth + 1)]));
  return type ? { "!": type, value: table } : table;
}
