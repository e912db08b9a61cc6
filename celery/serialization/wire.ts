/** A number that JavaScript would change by reading it, such as `1.0`, `NaN` or a 64-bit integer, kept as its text. */
export class ExactNumber {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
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
