/** A number that JavaScript would change by reading it, such as `1.0`, `NaN` or a 64-bit integer, kept as its text. */
export class ExactNumber {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }

  /** JSON.stringify cannot write raw text, so this sends `stringifyWire` to its own writer. */
  toJSON(): never {
    throw NEEDS_EXACT_WRITER;
  }
}

export const NEEDS_EXACT_WRITER = new TypeError("This value holds an exact number; write it with stringifyWire");

/** Lists and objects may nest this deep. */
export const MAX_DEPTH = 500;

/** A float that stays one in Python, even when it is whole or not finite. */
export function floatToWire(value: number): number | ExactNumber {
  if (!Number.isFinite(value)) return new ExactNumber(String(value));
  if (!Number.isInteger(value) || Math.abs(value) >= 1e21) return value;
  return new ExactNumber(Object.is(value, -0) ? "-0.0" : `${BigInt(value)}.0`);
}

export function integerToWire(value: bigint): number | ExactNumber {
  return Number.isSafeInteger(Number(value)) ? Number(value) : new ExactNumber(String(value));
}

export function isInteger(number: ExactNumber): boolean {
  return /^-?\d+$/.test(number.text);
}

/**
 * Data as it travels: JSON, with Kombu's type markers left as they are. Writing it again changes nothing, so
 * whatever only passes through a worker stays in this form.
 */
export type Wire = null | boolean | number | string | ExactNumber | Wire[] | WireObject;
export interface WireObject {
  [key: string]: Wire | undefined;
}

export function isWireObject(value: unknown): value is WireObject {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof ExactNumber);
}

export function asObject(value: Wire | undefined): WireObject | undefined {
  return isWireObject(value) ? value : undefined;
}

export function asText(value: Wire | undefined): string | undefined {
  return typeof value === "string" ? value : undefined;
}

export function asList(value: Wire | undefined): Wire[] | undefined {
  return Array.isArray(value) ? value : undefined;
}

/** A finite number, however it was spelled. */
export function asNumber(value: Wire | undefined): number | undefined {
  const number = value instanceof ExactNumber ? Number(value.text) : value;
  return typeof number === "number" && Number.isFinite(number) ? number : undefined;
}

/** Sets a key that came from outside, which may be `__proto__`. */
export function setEntry<T>(target: Record<string, T>, key: string, value: T): void {
  if (key === "__proto__") {
    Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true });
  } else {
    target[key] = value;
  }
}
