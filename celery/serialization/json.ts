import { DecodeError } from "../errors.ts";
import { endOfString, keysInOrder, readExactJson } from "./exact-json.ts";
import { ExactNumber, MAX_DEPTH, NEEDS_EXACT_WRITER, type Wire } from "./wire.ts";

/** Reads JSON as Python writes it (NaN and Infinity too), and loses nothing. Throws a DecodeError. */
export function parseWire(text: string): Wire {
  if (survey(text) === "plain") {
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

const NUMBER = /[-+.\deE]+/y;
const NUMERIC_KEY = /\d{1,10}"\s*:/y;

/**
 * Refuses deep nesting, and says whether JSON.parse would change anything: a long integer, a whole float, or the order
 * of numeric keys. Every message comes through here, so strings are skipped and not read.
 */
function survey(text: string): "plain" | "exact" {
  let depth = 0;
  let plain = true;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === 0x22) {
      const end = endOfString(text, at);
      NUMERIC_KEY.lastIndex = at + 1;
      if (end - at <= 11 && isDigit(text.charCodeAt(at + 1)) && NUMERIC_KEY.test(text)) plain = false;
      at = end;
    } else if (isDigit(code)) {
      const start = at;
      while (isDigit(text.charCodeAt(at + 1))) at++;
      const next = text.charCodeAt(at + 1);
      if (at - start < 15 && next !== 0x2e && (next | 0x20) !== 0x65) continue;
      NUMBER.lastIndex = start;
      const spelling = NUMBER.exec(text)?.[0] ?? "";
      at = start + spelling.length - 1;
      // Only a finite number with a fraction comes back as what it was.
      if (!(Number(spelling) % 1 > 0)) plain = false;
    } else if (code === 0x5d || code === 0x7d) depth--;
    else if ((code === 0x5b || code === 0x7b) && ++depth > MAX_DEPTH) {
      throw new DecodeError(`The JSON nests deeper than the limit of ${MAX_DEPTH} levels; flatten it`);
    }
  }
  return plain ? "plain" : "exact";
}

function isDigit(code: number): boolean {
  return code >= 0x30 && code <= 0x39;
}
