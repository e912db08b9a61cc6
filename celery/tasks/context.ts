import type { Logger as Log } from "pino";
import { type CallOptions, callOptionsToWire, type Linkable } from "../client/call-options.ts";
import { CeleryError, ConfigError } from "../errors.ts";
import { fromWire, toWire } from "../serialization/values.ts";
import type { Wire, WireObject } from "../serialization/wire.ts";
import type { DeliveryInfo, JobInfo } from "./job.ts";
import { runningTask } from "./running.ts";
import { traceFields } from "./tracing.ts";

export interface RetryOptions extends Omit<CallOptions, "taskId"> {
  /** Why. It is stored with the RETRY state, and is the failure if no retry is left. */
  error?: unknown;
  /** In place of the task's own limit. */
  maxRetries?: number | null | undefined;
  args?: unknown[] | undefined;
  kwargs?: Record<string, unknown> | undefined;
}

/** What `currentTask()` gives. */
export interface TaskContext {
  readonly id: string;
  readonly name: string;
  /** 0 on the first try. */
  readonly retries: number;
  readonly eta: Date | undefined;
  readonly expires: Date | undefined;
  readonly rootId: string | undefined;
  readonly parentId: string | undefined;
  readonly groupId: string | undefined;
  /** The worker's node name. */
  readonly hostname: string;
  readonly deliveryInfo: DeliveryInfo;
  /** The sender's own headers. For a verified message, only those that its signature covers. */
  readonly headers: Record<string, unknown>;
  readonly stamps: Record<string, unknown>;
  /** The name of the key that signed the message, if it verified. */
  readonly signedBy: string | undefined;
  /** Aborts at a time limit, on terminate, when a shutdown runs out of time, and when the message is lost. */
  readonly signal: AbortSignal;
  /** A pino logger whose lines carry the task's name and id. */
  readonly log: Log;
  /** Ends this try, by throwing, and sends the task again. */
  retry(options?: RetryOptions): never;
  /** Stores a custom state, such as `PROGRESS`, for whoever waits for the result. */
  updateState(state: string, meta?: unknown): Promise<void>;
  /** Ends this task, by throwing, and runs `signature` under its id and in its place. */
  replace(signature: Linkable): never;
}

/** What `retry()` throws. A `catch` block in the handler should throw it on. */
export class Retry extends CeleryError {
  override name = "Retry";
  readonly maxRetries: number | null | undefined;
  readonly call: { args?: Wire; kwargs?: Wire; options: WireObject };

  constructor({ error, maxRetries, args, kwargs, ...options }: RetryOptions) {
    super("The task asked for a retry", error === undefined ? undefined : { cause: error });
    this.maxRetries = maxRetries;
    this.call = { options: callOptionsToWire(options, "retry") };
    if (args) this.call.args = toWire(args);
    if (kwargs) this.call.kwargs = toWire(kwargs);
  }
}

/** What `replace()` throws. */
export class Replace extends CeleryError {
  override name = "Replace";
  readonly signature: Wire;

  constructor(signature: Linkable) {
    super("The task asked to be replaced");
    this.signature = toWire(signature);
  }
}

/** Whoever runs the task: a worker, or a direct call. */
export interface TaskHost {
  hostname: string;
  log(): Log;
  storeState(state: string, meta: Wire): Promise<void>;
}

const OWN_STATES = ["PENDING", "SUCCESS", "FAILURE", "REVOKED", "RETRY"];
const MAX_CHILDREN = 10_000;

/** Most tasks never look at their context, so each part is made when it is asked for. */
export class RunningTask implements TaskContext {
  readonly name: string;
  readonly info: JobInfo;
  children: string[] | undefined;
  /** Set by the worker: fails the task with an exception that escaped its promise. */
  failWith: ((error: unknown) => void) | undefined;
  readonly #host: TaskHost;
  #abort: AbortController | undefined;
  #log: Log | undefined;

  constructor(name: string, info: JobInfo, host: TaskHost) {
    this.name = name;
    this.info = info;
    this.#host = host;
  }

  get id(): string {
    return this.info.id;
  }
  get retries(): number {
    return this.info.retries;
  }
  get eta(): Date | undefined {
    return this.info.eta === undefined ? undefined : new Date(this.info.eta);
  }
  get expires(): Date | undefined {
    return this.info.expires === undefined ? undefined : new Date(this.info.expires);
  }
  get rootId(): string | undefined {
    return this.info.rootId;
  }
  get parentId(): string | undefined {
    return this.info.parentId;
  }
  get groupId(): string | undefined {
    return this.info.groupId;
  }
  get hostname(): string {
    return this.#host.hostname;
  }
  get deliveryInfo(): DeliveryInfo {
    return this.info.delivery;
  }
  get headers(): Record<string, unknown> {
    return fromWire(this.info.headers) as Record<string, unknown>;
  }
  get stamps(): Record<string, unknown> {
    return fromWire(this.info.stamps ?? {}) as Record<string, unknown>;
  }
  get signedBy(): string | undefined {
    return this.info.signedBy;
  }
  get signal(): AbortSignal {
    this.#abort ??= new AbortController();
    return this.#abort.signal;
  }
  get log(): Log {
    this.#log ??= this.#host.log().child({ task: this.name, id: this.id, ...traceFields(this.info.headers) });
    return this.#log;
  }

  // Getters, so that `const { retry } = currentTask()` works.
  get retry(): TaskContext["retry"] {
    return retry;
  }
  get replace(): TaskContext["replace"] {
    return replace;
  }
  get updateState(): TaskContext["updateState"] {
    return (state, meta) => {
      if (typeof state === "string" && state !== "" && !OWN_STATES.includes(state)) {
        return this.#host.storeState(state, toWire(meta));
      }
      throw new ConfigError(
        'updateState takes a state of your own, such as "PROGRESS"; return or throw to end the task',
      );
    };
  }

  abort(reason: Error): void {
    this.#abort ??= new AbortController();
    this.#abort.abort(reason);
  }

  /** Why the signal was aborted, if it was. */
  get abortReason(): unknown {
    return this.#abort?.signal.reason;
  }

  addChild(id: string): void {
    this.children ??= [];
    if (this.children.length < MAX_CHILDREN) this.children.push(id);
  }
}

function retry(options: RetryOptions = {}): never {
  throw new Retry(options instanceof Error ? { error: options } : options);
}

function replace(signature: Linkable): never {
  throw new Replace(signature);
}

/** The task that is running. It follows the handler through `await`, timers and callbacks. */
export function currentTask(): TaskContext {
  const task = runningTask();
  if (task) return task;
  throw new ConfigError("currentTask() works only while a task runs; call it inside the handler");
}
