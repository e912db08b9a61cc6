import { type PositionalSignatures, signaturesFor } from "../canvas/task-signatures.ts";
import { argumentsOf, type DefinitionOptions, type Handler } from "../tasks/definition.ts";
import { callDirectly } from "../tasks/direct-call.ts";
import { profileOf } from "../tasks/options.ts";
import { bindParams } from "../tasks/params.ts";
import type { AsyncResult } from "./async-result.ts";
import type { CallOptions } from "./call-options.ts";
import type { Client } from "./client.ts";
import { type SendOptions, sendCall, sendTask } from "./send-task.ts";

/** A registered task. Calling it runs the handler here and now; `delay` and `applyAsync` send it to a worker. */
export type Task<
  Args extends unknown[],
  Return,
  Call = SendOptions<Args>,
  Signatures = PositionalSignatures<Args, Awaited<Return>>,
> = CallableTask<Args, Return, Call> & Signatures;

interface CallableTask<Args extends unknown[], Return, Call> {
  (...args: Args): Return;
  readonly name: string;
  /** Resolves once the broker has the task. */
  delay(...args: Args): Promise<AsyncResult<Awaited<Return>>>;
  applyAsync(options?: Call): Promise<AsyncResult<Awaited<Return>>>;
  applyAsync(args: Args, options?: CallOptions): Promise<AsyncResult<Awaited<Return>>>;
}

export function createTask(
  client: () => Client,
  name: string,
  options: DefinitionOptions,
  handler: Handler,
): Task<unknown[], unknown> {
  const { params } = options;
  const call = (...args: unknown[]): unknown =>
    callDirectly(name, () =>
      params
        ? bindParams(name, params, [], (args[0] ?? {}) as Record<string, unknown>).then(handler)
        : handler(...args),
    );
  return Object.assign(Object.defineProperty(call, "name", { value: name }), {
    ...signaturesFor(client, name, profileOf(name, options).callDefaults, (given) => argumentsOf(options, given)),
    delay: async (...args: unknown[]) => sendCall(client, name, argumentsOf(options, args)),
    applyAsync: async (first: SendOptions | unknown[] = {}, rest: CallOptions = {}) =>
      sendTask(client, name, Array.isArray(first) ? { ...argumentsOf(options, first), ...rest } : first),
  });
}
