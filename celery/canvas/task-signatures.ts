import { callOptionsToWire } from "../client/call-options.ts";
import type { Client } from "../client/client.ts";
import { argumentsToWire, type SendOptions } from "../client/send-task.ts";
import { ConfigError } from "../errors.ts";
import type { TaskCall } from "../messages/task-call.ts";
import { toWire } from "../serialization/values.ts";
import { asObject, type Wire, type WireObject } from "../serialization/wire.ts";
import { listOf } from "./builders.ts";
import { type Flow, groupOf } from "./flow.ts";
import { readFlow } from "./read-flow.ts";
import { Signature } from "./signature.ts";
import type { Fitting, Missing, Unnamed } from "./types.ts";
import { writeFlow } from "./write-flow.ts";

/** How a task with positional arguments becomes a step. */
export interface PositionalSignatures<Args extends unknown[], Result> extends Mapping<Args, Result> {
  /** Fixes the task's last arguments. The result of the step before goes in front of them. */
  s<const Given extends unknown[]>(...args: Given & Fitting<Args, Given>): Signature<Missing<Args, Given>, Result>;
  /** Fixes all of the arguments, and ignores the result of the step before. */
  si(...args: Args): Signature<unknown[], Result>;
}

/** How a task with `params` becomes a step. */
export interface NamedSignatures<Params, Result> extends Mapping<[Params[keyof Params], ...unknown[]], Result> {
  /** Fixes parameters by name. The result of the step before binds to the first parameter. */
  s<Given extends keyof Params = never>(params?: Pick<Params, Given>): Signature<Unnamed<Params, Given>, Result>;
  /** Fixes all of the parameters, and ignores the result of the step before. */
  si(params: Params): Signature<unknown[], Result>;
}

interface Mapping<Args extends unknown[], Result> {
  /** One message, whose worker calls the task with each item in turn. */
  map(items: Iterable<Args[0]>): Signature<unknown[], Result[]>;
  /** As `map`, but each item is a list of arguments. */
  starmap(items: Iterable<Readonly<Args>>): Signature<unknown[], Result[]>;
  /** A group of starmaps, of `size` items each. */
  chunks(items: Iterable<Readonly<Args>>, size: number): Signature<unknown[], Result[][], "group">;
}

export interface SignatureOptions extends SendOptions {
  /** Ignore the result of the step before. */
  immutable?: boolean | undefined;
}

type Arguments = Pick<TaskCall, "args" | "kwargs">;

/** The task's own `options` travel in each signature, since the worker that sends the step may not know the task. */
export function signaturesFor(
  client: () => Client,
  task: string,
  options: WireObject,
  argumentsOf: (given: unknown[]) => Arguments,
): PositionalSignatures<unknown[], unknown> {
  const call = (given: unknown[], immutable: boolean): Flow =>
    flowOf({ task, ...argumentsOf(given), options }, immutable);
  const mapping = (name: string, items: unknown[]): Flow => {
    const kwargs = { task: writeFlow(call([], false)), it: toWire(items) };
    return flowOf({ task: name, args: [], kwargs, options: placementIn(options) }, true);
  };
  return {
    s: (...given: unknown[]) => new Signature({ flow: call(given, false), client }),
    si: (...given) => new Signature({ flow: call(given, true), client }),
    map: (items) => new Signature({ flow: mapping("celery.map", listOf(items, "map")), client }),
    starmap: (items) => new Signature({ flow: mapping("celery.starmap", listOf(items, "starmap")), client }),
    chunks(items, size) {
      const members = chunksOf(listOf(items, "chunks"), size).map((chunk) => mapping("celery.starmap", chunk));
      return new Signature({ flow: [groupOf(members)], client });
    },
  };
}

/** A signature from a task's name, or from the object that a signature travels as. */
export function signatureFrom<Result>(
  client: () => Client,
  source: unknown,
  { args, kwargs, immutable = false, ...options }: SignatureOptions,
): Signature<unknown[], Result> {
  if (typeof source === "string") {
    const call = { task: source, ...argumentsToWire(source, args, kwargs) };
    const flow = flowOf({ ...call, options: callOptionsToWire(options, `A signature of ${source}`) }, immutable);
    return new Signature({ flow, client });
  }
  const wire = asObject(toWire(source));
  if (typeof wire?.task === "string") return new Signature({ flow: readFlow(wire), client });
  throw new ConfigError("signature takes a task's name, or a signature that arrived as an argument");
}

export function chunksOf<T>(items: T[], size: Wire | undefined): T[][] {
  if (typeof size !== "number" || !Number.isInteger(size) || size < 1) {
    throw new ConfigError("The size of a chunk must be a whole number, 1 or more");
  }
  return Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));
}

function flowOf(call: TaskCall, immutable: boolean): Flow {
  return [{ kind: "task", ...call, immutable }];
}

// A map goes where its task goes. The task's time limits are for one call, and not for them all.
function placementIn(options: WireObject): WireObject {
  return Object.fromEntries(Object.entries(options).filter(([name]) => !/time_limit|ignore_result/.test(name)));
}
