import type { RoutingOptions } from "../client/call-options.ts";
import { type CallOptions, callOptionsToWire, ROUTING_OPTION_NAMES } from "../client/call-options.ts";
import { ConfigError } from "../errors.ts";
import type { WireObject } from "../serialization/wire.ts";
import { type Duration, toMilliseconds } from "../settings/duration.ts";
import { refuseUnknownKeys } from "../settings/nearest-name.ts";
import type { TaskContext } from "./context.ts";
import { intervalOfRate } from "./rate-limit.ts";

/** Error classes, or a function that says whether an error is meant. */
export type ErrorFilter = readonly (abstract new (...args: never[]) => unknown)[] | ((error: unknown) => boolean);

export interface TaskOptions<Result = unknown> extends RoutingOptions, Pick<CallOptions, "expires"> {
  /** Pass keyword arguments to the handler as one last object, which is empty when there are none. */
  kwargs?: boolean | undefined;
  /** Default 3; null is no limit. */
  maxRetries?: number | null | undefined;
  /** The wait before a retry that names none. Default 3 minutes, as in Celery. */
  defaultRetryDelay?: Duration | undefined;
  autoretryFor?: ErrorFilter | undefined;
  dontAutoretryFor?: ErrorFilter | undefined;
  /** Double the wait with each retry, from this long (`true` is 1 s) up to `retryBackoffMax` (default 10 minutes). */
  retryBackoff?: boolean | Duration | undefined;
  retryBackoffMax?: Duration | undefined;
  /** Wait a random part of the back-off. Default true. */
  retryJitter?: boolean | undefined;
  /** Expected errors. They fail the task, and are logged as warnings without a stack. */
  throws?: ErrorFilter | undefined;
  /** Starts for each worker, such as `"10/s"` or `"100/h"`. The excess waits in the broker. */
  rateLimit?: string | number | null | undefined;
  /** Fails the task and aborts its `signal`. With `--pool processes` it also kills the process. */
  timeLimit?: Duration | undefined;
  /** Aborts the task's `signal`, and lets it finish. */
  softTimeLimit?: Duration | undefined;
  /** Default true: at least once. False acknowledges just before the start: at most once. */
  acksLate?: boolean | undefined;
  ignoreResult?: boolean | undefined;
  storeErrorsEvenIfIgnored?: boolean | undefined;
  /** Store the STARTED state. */
  trackStarted?: boolean | undefined;
  /** Hooks run before the outcome is stored. An error in one is logged and changes nothing. */
  onSuccess?(result: Result, task: TaskContext): unknown;
  onFailure?(error: unknown, task: TaskContext): unknown;
  onRetry?(error: unknown, task: TaskContext): unknown;
  onTimeout?(limit: { soft: boolean; seconds: number }, task: TaskContext): unknown;
}

/** What the worker's connection thread knows of a task. Plain data. */
export interface TaskProfile {
  name: string;
  callDefaults: WireObject;
  rateLimit: string | undefined;
  /** The least time between two starts; 0 is no limit. */
  intervalMs: number;
  timeLimitMs: number | undefined;
  softTimeLimitMs: number | undefined;
  acksLate: boolean;
  ignoreResult: boolean;
  storeErrorsEvenIfIgnored: boolean;
  trackStarted: boolean;
}

const SENT_WITH_CALLS = [...ROUTING_OPTION_NAMES, "expires", "timeLimit", "softTimeLimit", "ignoreResult"];
const SWITCHES = ["kwargs", "retryJitter", "acksLate", "storeErrorsEvenIfIgnored", "trackStarted"] as const;
const FILTERS = ["autoretryFor", "dontAutoretryFor", "throws"] as const;
const HOOKS = ["onSuccess", "onFailure", "onRetry", "onTimeout"] as const;
export const TASK_OPTION_NAMES = [
  ...[...SENT_WITH_CALLS, ...SWITCHES, ...FILTERS, ...HOOKS],
  ...["params", "maxRetries", "defaultRetryDelay", "retryBackoff", "retryBackoffMax", "rateLimit"],
];

/** Checks a task's options, and throws a ConfigError that names the task. */
export function profileOf(name: string, options: TaskOptions): TaskProfile {
  refuseUnknownKeys(options, TASK_OPTION_NAMES, `The task ${name}`);
  checkKinds(name, options);
  const limit = (option: "timeLimit" | "softTimeLimit"): number | undefined =>
    toMilliseconds(options[option] ?? 0, `${option} of ${name}`) || undefined;
  const [timeLimitMs, softTimeLimitMs] = [limit("timeLimit"), limit("softTimeLimit")];
  if (timeLimitMs && softTimeLimitMs && softTimeLimitMs > timeLimitMs) {
    throw new ConfigError(`softTimeLimit of ${name} is longer than its timeLimit, so it would never fire; shorten it`);
  }
  const sent = Object.fromEntries(Object.entries(options).filter(([option]) => SENT_WITH_CALLS.includes(option)));
  return {
    name,
    callDefaults: callOptionsToWire(sent, `The task ${name}`),
    rateLimit: options.rateLimit ? String(options.rateLimit) : undefined,
    intervalMs: intervalOfRate(options.rateLimit, `rateLimit of ${name}`),
    timeLimitMs,
    softTimeLimitMs,
    acksLate: options.acksLate ?? true,
    ignoreResult: options.ignoreResult ?? false,
    storeErrorsEvenIfIgnored: options.storeErrorsEvenIfIgnored ?? false,
    trackStarted: options.trackStarted ?? false,
  };
}

function checkKinds(name: string, options: TaskOptions): void {
  const check = (names: readonly (keyof TaskOptions)[], kind: string, is: (value: unknown) => boolean): void => {
    const wrong = names.find((option) => options[option] !== undefined && !is(options[option]));
    if (wrong) throw new ConfigError(`${wrong} of ${name} must be ${kind}`);
  };
  const isFunction = (value: unknown): boolean => typeof value === "function";
  const isErrorClass = (value: unknown): boolean =>
    value === Error || (value as ErrorConstructor).prototype instanceof Error;
  check(SWITCHES, "true or false", (value) => typeof value === "boolean");
  check(HOOKS, "a function", isFunction);
  check(FILTERS, "a list of error classes, such as [TypeError], or a function that tests an error", (value) =>
    Array.isArray(value) ? value.every(isFunction) : isFunction(value) && !isErrorClass(value),
  );
  check(["maxRetries"], "0 or more, or null for no limit", (v) => v === null || (typeof v === "number" && v >= 0));
  for (const option of ["defaultRetryDelay", "retryBackoff", "retryBackoffMax"] as const) {
    const value = options[option];
    if (value !== undefined && typeof value !== "boolean") toMilliseconds(value, `${option} of ${name}`);
  }
}
