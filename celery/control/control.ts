import type { Connections } from "../client/connections.ts";
import { ConfigError } from "../errors.ts";
import { fromWire, toWire } from "../serialization/values.ts";
import { asObject, type WireObject } from "../serialization/wire.ts";
import { type Duration, toMilliseconds } from "../settings/duration.ts";
import type { Addressees } from "./mailbox.ts";
import type { ActiveQueue, Answer, ScheduledTask, TaskInfo, WorkerStats } from "./replies.ts";
import { storeRevocations } from "./revocations.ts";

export interface ControlOptions {
  /** Node names, such as `celery@web-1`. Default: every worker. */
  destination?: string | readonly string[] | undefined;
  /** A glob that node names must fit, in place of `destination`. */
  pattern?: string | undefined;
  /** How long to gather replies. Default 1 s. The wait ends sooner once every destination has answered. */
  timeout?: Duration | undefined;
}

export interface RevokeOptions {
  /** Also stop the task if it is running. */
  terminate?: boolean | undefined;
  /** The signal with which a Python worker stops it. Default SIGTERM. */
  signal?: string | undefined;
  /** When the task is due. The revocation is stored for 7 days, or until a day after this. */
  eta?: Date | undefined;
}

/** What each worker said, by node name. A worker that refuses a command says `{ error }`. */
export type Replies<T> = Record<string, T>;

const MAX_IDS = 50_000;

/** Celery's remote control, for workers of either language. Commands are signed when the app has a key. */
export class Control {
  readonly #connections: () => Connections;

  constructor(connections: () => Connections) {
    this.#connections = connections;
  }

  /** Sends any command by its name in Celery, such as one that a Python worker adds, and gathers the replies. */
  async broadcast<T = unknown>(method: string, args: object = {}, options: ControlOptions = {}): Promise<Replies<T>> {
    const timeoutMs = toMilliseconds(options.timeout ?? 1, "timeout");
    const replies = await this.#connections().mailbox.request(method, wireOf(args), {
      ...addressees(options),
      timeoutMs,
    });
    return Object.fromEntries(Array.from(replies, ([node, value]) => [node, fromWire(value) as T]));
  }

  ping(options?: ControlOptions): Promise<Replies<Answer>> {
    return this.broadcast("ping", {}, options);
  }

  /** Questions that change nothing, and so need no signature. */
  inspect(options?: ControlOptions) {
    const ask =
      <T>(method: string) =>
      (): Promise<Replies<T>> =>
        this.broadcast(method, {}, options);
    return {
      ping: ask<Answer>("ping"),
      active: ask<TaskInfo[]>("active"),
      reserved: ask<TaskInfo[]>("reserved"),
      scheduled: ask<ScheduledTask[]>("scheduled"),
      registered: ask<string[]>("registered"),
      revoked: ask<string[]>("revoked"),
      activeQueues: ask<ActiveQueue[]>("active_queues"),
      stats: ask<WorkerStats>("stats"),
      conf: ask<Record<string, unknown>>("conf"),
      report: ask<Answer>("report"),
      queryTask: (...ids: string[]): Promise<Replies<Record<string, [state: string, task: TaskInfo]>>> =>
        this.broadcast("query_task", { ids }, options),
    };
  }

  /** Keeps tasks from running. Resolves once that is stored and broadcast, and waits for no reply. */
  async revoke(taskIds: string | readonly string[], options: RevokeOptions = {}): Promise<void> {
    const { terminate = false, signal, eta } = options;
    const ids = [taskIds].flat();
    if (ids.length > MAX_IDS || ids.some((id) => typeof id !== "string" || id === "")) {
      throw new ConfigError(`revoke takes a task id, or a list of at most ${MAX_IDS}`);
    }
    if (ids.length === 0) return;
    const args = { task_id: ids, terminate, signal: signal ?? "SIGTERM" };
    // Each is worth having without the other, so neither waits for the other to succeed.
    await Promise.all([
      storeRevocations(this.#connections(), ids, eta?.getTime() || undefined),
      this.#connections().mailbox.cast("revoke", args),
    ]);
  }

  /** Revokes every task with one of these stamps. Only workers that are running now hear of it. */
  revokeByStampedHeaders(
    headers: Record<string, string | string[]>,
    options: Omit<RevokeOptions, "eta"> & ControlOptions = {},
  ): Promise<Replies<Answer>> {
    const { terminate = false, signal = "SIGTERM" } = options;
    return this.broadcast("revoke_by_stamped_headers", { headers, terminate, signal }, options);
  }

  /** `rate` is like `"10/m"`; 0 lifts the limit. */
  rateLimit(task: string, rate: string | number, options?: ControlOptions): Promise<Replies<Answer>> {
    return this.broadcast("rate_limit", { task_name: task, rate_limit: rate }, options);
  }

  /** A limit that is left out is lifted. */
  async timeLimit(
    task: string,
    limits: { soft?: Duration | undefined; hard?: Duration | undefined },
    options?: ControlOptions,
  ): Promise<Replies<Answer>> {
    const seconds = (name: "soft" | "hard"): number | null =>
      limits[name] === undefined ? null : toMilliseconds(limits[name], name) / 1000;
    return this.broadcast("time_limit", { task_name: task, soft: seconds("soft"), hard: seconds("hard") }, options);
  }

  addConsumer(queue: string, options?: ControlOptions): Promise<Replies<Answer>> {
    return this.broadcast("add_consumer", { queue }, options);
  }

  cancelConsumer(queue: string, options?: ControlOptions): Promise<Replies<Answer>> {
    return this.broadcast("cancel_consumer", { queue }, options);
  }

  poolGrow(n = 1, options?: ControlOptions): Promise<Replies<Answer>> {
    return this.broadcast("pool_grow", { n }, options);
  }

  poolShrink(n = 1, options?: ControlOptions): Promise<Replies<Answer>> {
    return this.broadcast("pool_shrink", { n }, options);
  }

  enableEvents(options?: ControlOptions): Promise<Replies<Answer>> {
    return this.broadcast("enable_events", {}, options);
  }

  disableEvents(options?: ControlOptions): Promise<Replies<Answer>> {
    return this.broadcast("disable_events", {}, options);
  }

  /** Workers finish what they run, and exit. They do not reply. */
  async shutdown(options: ControlOptions = {}): Promise<void> {
    await this.#connections().mailbox.cast("shutdown", {}, addressees(options));
  }
}

function wireOf(args: object): WireObject {
  const wire = asObject(toWire(args));
  if (!wire) throw new ConfigError("A command's arguments must be an object, with Celery's names as its keys");
  return wire;
}

function addressees({ destination, pattern }: ControlOptions): Addressees {
  const nodes = destination === undefined ? undefined : [destination].flat();
  // To a worker an empty list means everyone, which a caller whose filter matched nobody cannot want.
  if (nodes?.length === 0) throw new ConfigError("destination is empty; name a worker, or leave it out to reach all");
  return { destination: nodes, pattern };
}
