import { ConfigError } from "../errors.ts";
import { fromWire, toWire } from "../serialization/values.ts";
import type { Wire, WireObject } from "../serialization/wire.ts";
import { ArgumentError } from "./errors.ts";
import { profileOf, type TaskOptions, type TaskProfile } from "./options.ts";
import { bindParams, checkParams, type Params } from "./params.ts";

/** A task as the worker runs it. */
export interface TaskDefinition {
  readonly profile: TaskProfile;
  readonly options: TaskOptions;
  /** Binds wire arguments and calls the handler. Gives its result, or a promise of that. */
  run(args: Wire[], kwargs: WireObject): unknown;
}

export type Handler = (...args: unknown[]) => unknown;
export type DefinitionOptions = TaskOptions & { params?: Params | undefined };

export function defineTask(name: string, options: DefinitionOptions, handler: Handler): TaskDefinition {
  if (typeof name !== "string" || name === "" || name.length > 255 || typeof handler !== "function") {
    throw new ConfigError(
      'A task is a name of up to 255 characters and a handler: app.task("tasks.add", (x, y) => x + y)',
    );
  }
  const { params, kwargs: takesKwargs } = options;
  const profile = profileOf(name, options);
  if (params) checkParams(name, params);
  if (params && takesKwargs) throw new ConfigError(`${name} sets both params and kwargs; keep one`);
  return {
    profile,
    options,
    run(wireArgs, wireKwargs) {
      const [args, kwargs] = [fromWire(wireArgs) as unknown[], fromWire(wireKwargs) as Record<string, unknown>];
      if (params) return bindParams(name, params, args, kwargs).then(handler);
      if (takesKwargs) args.push(kwargs);
      else refuseKeywords(name, Object.keys(kwargs));
      return handler(...args);
    },
  };
}

function refuseKeywords(task: string, names: string[]): void {
  if (names.length === 0) return;
  throw new ArgumentError(
    `${task} takes no keyword arguments, and got ${names.slice(0, 10).join(", ")}; declare its params, or set kwargs: true`,
  );
}

/** What a caller passed to `delay` or `s`, as a message's args and kwargs. */
export function argumentsOf(options: DefinitionOptions, given: unknown[]): { args: Wire[]; kwargs: WireObject } {
  const last = given.at(-1);
  const isPlain =
    typeof last === "object" && last !== null && [Object.prototype, null].includes(Object.getPrototypeOf(last));
  const named = isPlain && (options.kwargs || (options.params && given.length === 1));
  return {
    args: toWire(named ? given.slice(0, -1) : given) as Wire[],
    kwargs: named ? (toWire(last) as WireObject) : {},
  };
}
