import { randomUUID } from "node:crypto";
import { ConfigError } from "../errors.ts";
import { instantOf } from "../messages/task-request.ts";
import { toWire } from "../serialization/values.ts";
import { asList, asNumber, asObject, type Wire, type WireObject } from "../serialization/wire.ts";
import { AsyncResult } from "./async-result.ts";
import { type CallOptions, callOptionsToWire } from "./call-options.ts";
import type { Client } from "./client.ts";
import { resultSource } from "./result-source.ts";

export interface SendOptions<Args = unknown[], Kwargs = Record<string, unknown>> extends CallOptions {
  args?: Args | undefined;
  kwargs?: Kwargs | undefined;
}

/** `client` is asked again for each use, because a closed app makes a new one. */
export async function sendTask<Result>(
  client: () => Client,
  task: string,
  { args, kwargs, ...options }: SendOptions<unknown, unknown>,
): Promise<AsyncResult<Result>> {
  return sendCall(client, task, argumentsToWire(task, args, kwargs), callOptionsToWire(options, `A call of ${task}`));
}

export function argumentsToWire(
  task: string,
  args: unknown = [],
  kwargs: unknown = {},
): { args: Wire[]; kwargs: WireObject } {
  if (typeof task !== "string" || task === "") throw new ConfigError("A task to send needs a name");
  const [list, named] = [asList(toWire(args)), asObject(toWire(kwargs))];
  if (!list || !named) throw new ConfigError(`To call ${task}, give args as a list and kwargs as an object`);
  return { args: list, kwargs: named };
}

export async function sendCall<Result>(
  client: () => Client,
  task: string,
  { args, kwargs }: { args: Wire[]; kwargs: WireObject },
  options: WireObject = {},
): Promise<AsyncResult<Result>> {
  options.task_id ??= randomUUID();
  await client().send([{ task, args, kwargs, options }]);
  const countdown = asNumber(options.countdown);
  const dueAt = countdown ? Date.now() + countdown * 1000 : instantOf(options.eta);
  return resultOf(client, String(options.task_id), dueAt ? new Date(dueAt) : undefined);
}

export function resultOf<Result>(client: () => Client, id: string, eta?: Date): AsyncResult<Result> {
  return new AsyncResult<Result>(id, resultSource(client, eta));
}
