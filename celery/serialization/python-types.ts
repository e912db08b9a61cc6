import { EncodeError } from "../errors.ts";
import type { WireObject } from "./wire.ts";

/** A shared symbol, so that values made by another copy of this package are written right too. */
export const TO_MARKER = Symbol.for("celery-pool.to-marker");

/** A Python value that JavaScript lacks. It prints as its text, and goes back to Python as the type it came as. */
abstract class PythonValue {
  readonly text: string;

  protected constructor(text: string, shape: RegExp, example: string) {
    if (typeof text !== "string" || !shape.test(text)) {
      throw new EncodeError(`A ${new.target.name} is made from text such as "${example}"`);
    }
    this.text = text;
  }

  toString(): string {
    return this.text;
  }

  toJSON(): string {
    return this.text;
  }
}

/** Python's `decimal.Decimal`. */
export class Decimal extends PythonValue {
  constructor(text: string) {
    super(text, /^[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?|s?nan\d*)$/i, "19.99");
  }

  [TO_MARKER](): WireObject {
    return { __type__: "decimal", __value__: this.text };
  }
}

/** Python's `uuid.UUID`. */
export class UUID extends PythonValue {
  constructor(text: string) {
    const dashed = String(text).replace(/^(\w{8})(\w{4})(\w{4})(\w{4})(\w{12})$/, "$1-$2-$3-$4-$5");
    super(dashed.toLowerCase(), /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/, "8c2f6b0e-5a1d-4c7e-9f3b-2d6a1e0c4b58");
  }

  [TO_MARKER](): WireObject {
    return { __type__: "uuid", __value__: { hex: this.text.replaceAll("-", "") } };
  }
}

/** Python's `datetime.date`. */
export class CalendarDate extends PythonValue {
  constructor(text: string) {
    super(text, /^\d{4}-\d\d-\d\d$/, "2030-01-31");
  }

  [TO_MARKER](): WireObject {
    return { __type__: "date", __value__: this.text };
  }
}

/** Python's `datetime.time`. */
export class TimeOfDay extends PythonValue {
  constructor(text: string) {
    super(text, /^\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?(?:[-+][\d:]{5,8})?$/, "17:30:00");
  }

  [TO_MARKER](): WireObject {
    return { __type__: "time", __value__: this.text };
  }
}
