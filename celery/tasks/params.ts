import { ConfigError } from "../errors.ts";
import { setEntry } from "../serialization/wire.ts";
import { suggestName } from "../settings/nearest-name.ts";
import { ArgumentError } from "./errors.ts";

/** The part of the Standard Schema interface that is needed here. zod, valibot and ArkType all have it. */
export interface StandardSchema<Input = unknown, Output = Input> {
  readonly "~standard": {
    readonly validate: (value: unknown) => Validation<Output> | Promise<Validation<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

type Validation<Output> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** One schema for each parameter, in order. */
export type Params = Record<string, StandardSchema>;

type TypesOf<Schema extends StandardSchema> = NonNullable<Schema["~standard"]["types"]>;
type OptionalNames<P extends Params> = {
  [K in keyof P]: undefined extends TypesOf<P[K]>["input"] ? K : never;
}[keyof P];

/** What a caller passes. */
export type ParamsInput<P extends Params> = { [K in Exclude<keyof P, OptionalNames<P>>]: TypesOf<P[K]>["input"] } & {
  [K in OptionalNames<P>]?: TypesOf<P[K]>["input"];
};
/** What the handler gets. */
export type ParamsOutput<P extends Params> = { [K in keyof P]: TypesOf<P[K]>["output"] };

export function checkParams(task: string, params: Params): void {
  for (const [name, schema] of Object.entries(params)) {
    if (typeof schema?.["~standard"]?.validate !== "function" || "~standard" in params) {
      throw new ConfigError(
        `The params of ${task} must be a plain object with a schema for each parameter, such as { ${"~standard" in params ? "url" : name}: z.string() }`,
      );
    }
  }
}

/** Binds a call as Python would, and validates each parameter. */
export async function bindParams(
  task: string,
  params: Params,
  args: unknown[],
  kwargs: Record<string, unknown>,
): Promise<Record<string, unknown>> {
  const names = Object.keys(params);
  if (args.length > names.length) {
    throw new ArgumentError(
      `${task} takes at most ${names.length} arguments (${names.join(", ")}), not ${args.length}`,
    );
  }
  for (const name of Object.keys(kwargs)) {
    const position = names.indexOf(name);
    if (position === -1) throw new ArgumentError(`${task} has no parameter "${name}"; ${suggestName(name, names)}`);
    if (position < args.length) throw new ArgumentError(`${task} got two values for the parameter "${name}"`);
  }
  const bound: Record<string, unknown> = {};
  for (const [position, name] of names.entries()) {
    const given = position < args.length ? args[position] : Object.hasOwn(kwargs, name) ? kwargs[name] : undefined;
    const checked = await (params[name] as StandardSchema)["~standard"].validate(given);
    if (!checked.issues) setEntry(bound, name, checked.value);
    else if (given === undefined) throw new ArgumentError(`${task} needs the parameter "${name}"`);
    else throw new ArgumentError(`The parameter "${name}" of ${task} is not valid: ${describe(checked.issues)}`);
  }
  return bound;
}

function describe(issues: readonly Issue[]): string {
  const sentences = issues.slice(0, 5).map(({ message, path = [] }) => {
    const place = path.map((step) => String(typeof step === "object" ? step.key : step)).join(".");
    return place ? `${message} (at ${place})` : message;
  });
  return sentences.join("; ");
}
