import { DecodeError } from "../errors.ts";
import { endOfString, keysInOrder, readExactJson } from "./exact-json.ts";
import { ExactNumber, MAX_DEPTH, NEEDS_EXACT_WRITER, type Wire } from "./wire.ts";

// What JSON.parse would change: long integers, whole floats, and the order of numeric keys. A hit inside a string
// only costs time.
const LOSSY = /(?:^|[[:,])\s{0,200}-?(?:\d{16}|\d{1,16}\.0{1,20}(?![1-9])|[\d.]{1,40}[eE][-+\d])|"\d{1,10}"\s{0,9}:/;

/** Reads JSON as Python writes it (NaN and Infinity too), and loses nothing. Throws a DecodeError. */
export function parseWire(text: string): Wire {
  if (text.length > MAX_DEPTH) refuseDeepNesting(text);
  if (!LOSSY.test(text)) {
    try {
      return JSON.parse(text);
    } catch {
      // It may hold NaN, and the other reader's errors do not quote the input.
    }
  }
  return readExactJson(text);
}

export function stringifyWire(wire: Wire): string {
  try {
    return JSON.stringify(wire);
  } catch (error) {
    if (error !== NEEDS_EXACT_WRITER) throw error;
    return writeJson(wire, () => undefined);
  }
}

/** JSON, but for the values that `special` spells itself. */
export function writeJson(wire: Wire | undefined, special: (wire: Wire) => string | undefined): string {
  if (wire === undefined) return "null";
  const spelled = special(wire);
  if (spelled !== undefined) return spelled;
  if (wire === null || typeof wire !== "object") return JSON.stringify(wire);
  if (wire instanceof ExactNumber) return wire.text;
  if (Array.isArray(wire)) return `[${wire.map((item) => writeJson(item, special)).join(", ")}]`;
  const entries = keysInOrder(wire)
    .filter((key) => wire[key] !== undefined)
    .map((key) => `${writeJson(key, special)}: ${writeJson(wire[key], special)}`);
  return `{${entries.join(", ")}}`;
}

function refuseDeepNesting(text: string): void {
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === 0x22) at = endOfString(text, at);
    else if (code === 0x5d || code === 0x7d) depth--;
    else if ((code === 0x5b || code === 0x7b) && ++depth > MAX_DEPTH) {
      throw new DecodeError(`The JSON nests deeper than the limit of ${MAX_DEPTH} levels; flatten it`);
    }
  }
}
