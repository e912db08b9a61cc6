import { inspect } from "node:util";
import { messageOf } from "../errors.ts";
import { instantOf } from "../messages/task-request.ts";
import { stringifyWire } from "../serialization/json.ts";
import { asNumber } from "../serialization/wire.ts";
import { toMilliseconds } from "../settings/duration.ts";
import { Replace, Retry, type TaskContext } from "./context.ts";
import { ArgumentError, Ignore, MaxRetriesExceededError, Reject } from "./errors.ts";
import type { Ending, Thrown } from "./job.ts";
import type { ErrorFilter, TaskOptions } from "./options.ts";

const MAX_ERROR_TEXT = 64 * 1024;

/** What it means that a handler threw this. `error` is what the hooks are given. */
export function endingOf(thrown: unknown, options: TaskOptions, task: TaskContext): { ending: Ending; error: unknown } {
  if (thrown instanceof Ignore) return { ending: { kind: "ignore" }, error: undefined };
  if (thrown instanceof Replace) {
    return { ending: { kind: "replace", signature: stringifyWire(thrown.signature) }, error: undefined };
  }
  if (thrown instanceof Reject) {
    return { ending: { kind: "reject", reason: thrown.message, requeue: thrown.requeue }, error: thrown };
  }
  const retry = thrown instanceof Retry ? thrown : autoretry(thrown, options);
  if (!retry) return failed(thrown, options);
  const limit = retry.maxRetries === undefined ? options.maxRetries : retry.maxRetries;
  if (limit !== null && task.retries >= (limit ?? 3)) {
    const exceeded = new MaxRetriesExceededError(`${task.name} has used all of its ${limit ?? 3} retries`);
    return failed(retry.cause ?? exceeded, options);
  }
  const { countdown, eta, ...rest } = retry.call.options;
  const waitMs = countdown === undefined ? backOff(options, task.retries) : (asNumber(countdown) ?? 0) * 1000;
  const dueAt = (countdown === undefined ? instantOf(eta) : undefined) ?? Date.now() + waitMs;
  const error = retry.cause === undefined ? undefined : describeError(retry.cause);
  const call = stringifyWire({ ...retry.call, options: rest });
  return { ending: { kind: "retry", error, dueAt, call }, error: retry.cause };
}

export function failed(error: unknown, options: TaskOptions): { ending: Ending; error: unknown } {
  const expected = error instanceof ArgumentError || matches(options.throws, error);
  return { ending: { kind: "failure", error: describeError(error), expected }, error };
}

function autoretry(error: unknown, options: TaskOptions): Retry | undefined {
  const wanted = matches(options.autoretryFor, error) && !matches(options.dontAutoretryFor, error);
  return wanted && !(error instanceof ArgumentError) ? new Retry({ error }) : undefined;
}

function matches(filter: ErrorFilter | undefined, error: unknown): boolean {
  try {
    return typeof filter === "function" ? filter(error) : (filter?.some((kind) => error instanceof kind) ?? false);
  } catch {
    // A test that trips over this error was not written for it.
    return false;
  }
}

function backOff(options: TaskOptions, retries: number): number {
  const { retryBackoff, retryBackoffMax = 600, retryJitter = true, defaultRetryDelay = 180 } = options;
  if (!retryBackoff) return toMilliseconds(defaultRetryDelay, "defaultRetryDelay");
  const first = retryBackoff === true ? 1000 : toMilliseconds(retryBackoff, "retryBackoff");
  const full = Math.min(toMilliseconds(retryBackoffMax, "retryBackoffMax"), first * 2 ** Math.min(retries, 64));
  return retryJitter ? Math.random() * full : full;
}

/** Anything can be thrown, even a value whose every property throws in turn. */
function describeError(error: unknown): Thrown {
  const cut = (text: string): string => text.slice(0, MAX_ERROR_TEXT).toWellFormed();
  try {
    if (!(error instanceof Error)) {
      const text = typeof error === "string" ? error : inspect(error);
      return { type: "Error", args: JSON.stringify([cut(text)]), traceback: null };
    }
    // Python raises a TypeError for a call that does not bind.
    if (error instanceof ArgumentError)
      return { type: "TypeError", args: JSON.stringify([error.message]), traceback: null };
    const name = error.name === "Error" ? error.constructor.name : error.name;
    const type = /^[A-Za-z_]\w{0,199}$/.test(name) ? name : "Error";
    return { type, args: JSON.stringify([cut(messageOf(error))]), traceback: cut(stackOf(error)) };
  } catch {
    return { type: "Error", args: '["The task threw a value that cannot be read"]', traceback: null };
  }
}

// Only stacks: an error's other properties often hold a request, with its credentials.
function stackOf(error: Error, depth = 0): string {
  const own = error.stack ?? `${error.name}: ${error.message}`;
  return error.cause instanceof Error && depth < 5 ? `${own}\nCaused by: ${stackOf(error.cause, depth + 1)}` : own;
}
