import { z } from "zod";

/** One rule, written for the API server (`cel`) and for us (`holds`). A test holds the two to the same verdicts. */
export interface Rule<T> {
  cel: string;
  holds(value: T): boolean;
  /** Says what to change. */
  message: string;
}

export function ruled<S extends z.ZodType>(schema: S, ...rules: Rule<z.output<S>>[]): S {
  return rules
    .reduce((checked, { holds, message }) => checked.refine(holds, { message }), schema)
    .meta({ "x-kubernetes-validations": rules.map(({ cel, message }) => ({ rule: cel, message })) });
}

export function matching(pattern: string, maxLength: number, message: string): z.ZodString {
  const expression = new RegExp(pattern);
  return ruled(z.string().max(maxLength), {
    cel: `self.matches('${pattern}')`,
    holds: (text) => expression.test(text),
    message,
  });
}

export function exactlyOne<T extends object>(a: keyof T & string, b: keyof T & string, message: string): Rule<T> {
  return {
    cel: `has(self.${a}) != has(self.${b})`,
    holds: (value) => (value[a] === undefined) !== (value[b] === undefined),
    message,
  };
}

export function notBoth<T extends object>(a: keyof T & string, b: keyof T & string, message: string): Rule<T> {
  return {
    cel: `!(has(self.${a}) && has(self.${b}))`,
    holds: (value) => value[a] === undefined || value[b] === undefined,
    message,
  };
}

/** With no slash allowed, a reference cannot leave the pool's namespace. */
export const objectName = matching(
  "^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$",
  253,
  "give the name of an object in the pool's own namespace: lower-case letters, digits, dashes and dots",
);

export const secretKey = matching(
  "^[-._a-zA-Z0-9]+$",
  253,
  "give a key of the Secret: letters, digits, dashes, dots and underscores",
);

export const intOrString = z.union([z.int(), z.string().max(32)]);

const DURATION = "^([0-9]+([.][0-9]+)?(ms|s|m|h|d))+$|^[0-9]+$";

export const duration = ruled(intOrString, {
  cel: `type(self) == int ? self >= 0 : self.matches('${DURATION}')`,
  holds: (value) => (typeof value === "number" ? value >= 0 : new RegExp(DURATION).test(value)),
  message: "write a duration like 500ms, 10s, 5m or 1h30m, or a whole number of seconds",
});

/** A part of Kubernetes' own API, which the API server checks when the Deployment is written. */
export const openObject = z.record(z.string(), z.unknown());
