import { DecodeError } from "../errors.ts";
import { ExactNumber, NEEDS_EXACT_WRITER, setEntry, type Wire, type WireObject } from "./wire.ts";

const SCALAR = /-?(?:0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?|true|false|null|NaN|-?Infinity/y;
const WORDS: Record<string, Wire> = { true: true, false: false, null: null };
// Python's own limit. Reading a longer one as a bigint takes quadratic time.
const MAX_DIGITS = 4300;

// JavaScript sorts numeric keys, and a Python dict keeps its order.
const keyOrders = new WeakMap<WireObject, string[]>();

export function keysInOrder(object: WireObject): string[] {
  const order = keyOrders.get(object);
  return order ? [...new Set([...order, ...Object.keys(object)])] : Object.keys(object);
}

/** The index of the quote that closes the string which opens at `start`, or the text's length. */
export function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end !== -1; end = text.indexOf('"', end + 1)) {
    let slashes = 0;
    while (text.charCodeAt(end - 1 - slashes) === 0x5c) slashes++;
    if (slashes % 2 === 0) return end;
  }
  return text.length;
}

/** The slow reader, for text that JSON.parse would refuse or change. The caller has checked its depth. */
export function readExactJson(text: string): Wire {
  let at = 0;

  function fail(): never {
    throw new DecodeError(`This is not valid JSON (at character ${Math.min(at, text.length) + 1})`);
  }

  function peek(): string | undefined {
    while (text[at] === " " || text[at] === "\n" || text[at] === "\r" || text[at] === "\t") at++;
    return text[at];
  }

  function take(character: string): boolean {
    const found = peek() === character;
    if (found) at++;
    return found;
  }

  function string(): string {
    if (peek() !== '"') fail();
    const end = endOfString(text, at);
    try {
      const value: string = JSON.parse(text.slice(at, end + 1));
      at = end + 1;
      return value;
    } catch {
      return fail();
    }
  }

  function scalar(): Wire {
    SCALAR.lastIndex = at;
    const [spelling, fraction, exponent] = SCALAR.exec(text) ?? fail();
    if (spelling.length > MAX_DIGITS) throw new DecodeError(`A number is over the limit of ${MAX_DIGITS} digits`);
    at += spelling.length;
    if (Object.hasOwn(WORDS, spelling)) return WORDS[spelling] ?? null;
    const number = Number(spelling);
    const isFloat = fraction !== undefined || exponent !== undefined;
    const survives = isFloat ? Number.isFinite(number) && !Number.isInteger(number) : Number.isSafeInteger(number);
    return survives ? number : new ExactNumber(spelling);
  }

  function list(): Wire[] {
    const items: Wire[] = [];
    if (take("]")) return items;
    do items.push(value());
    while (take(","));
    return take("]") ? items : fail();
  }

  function object(): WireObject {
    const entries: WireObject = {};
    const keys: string[] = [];
    if (take("}")) return entries;
    do {
      const key = string();
      if (!take(":")) fail();
      keys.push(key);
      setEntry(entries, key, value());
    } while (take(","));
    rememberOrder(entries, keys);
    return take("}") ? entries : fail();
  }

  function value(): Wire {
    if (take("[")) return list();
    if (take("{")) return object();
    return peek() === '"' ? string() : scalar();
  }

  const result = value();
  return peek() === undefined ? result : fail();
}

function rememberOrder(object: WireObject, keys: string[]): void {
  if (Object.hasOwn(object, "toJSON") || Object.keys(object).every((key, index) => key === keys[index])) return;
  keyOrders.set(object, keys);
  Object.defineProperty(object, "toJSON", {
    value: () => {
      throw NEEDS_EXACT_WRITER;
    },
  });
}
