import { REFUSAL_REASONS, type RefusalReason } from "../celery/messages/message.ts";
import { VERSION } from "../celery/version.ts";
import type { Claim } from "./claim.ts";
import { Counter, Gauge, Histogram, Registry } from "./prom-client.ts";

const ALWAYS_SHOWN = ["success", "failure", "retry"] as const;
export type TaskState =
  (typeof ALWAYS_SHOWN)[number] | ("revoked" | "expired" | "ignored" | "replaced" | "rejected" | "duplicate" | "lost");

/** Read at each scrape. */
interface Readings {
  slots: number;
  slotsInUse: number;
  held: number;
  brokerConnected: boolean;
  backendConnected: boolean;
  lagSeconds: number;
  keyReloadFailing: boolean;
  keys: { name: string; expires: number }[];
}

const RUN_BUCKETS = [0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 60, 300, 1800, 3600];
const WAIT_BUCKETS = [0.005, 0.025, 0.1, 0.5, 1, 2.5, 5, 10, 20, 30, 60, 120, 300, 1800];
/** Past this many pairs of task and queue, series appear only when they are used. */
const MAX_SERIES_AT_START = 500;

/** Every label value comes from this worker's own code, queues or keys, and none from a message. */
export class WorkerMetrics {
  readonly #registry = new Registry();
  readonly #read: () => Readings;
  readonly #tasks = this.#counter("tasks_total", "Tasks that ended, by how", ["task", "queue", "state"]);
  readonly #run = this.#histogram("task_duration_seconds", "How long handlers ran", RUN_BUCKETS);
  readonly #wait = this.#histogram(
    "task_wait_seconds",
    "From when a signed or delayed task was due to its start",
    WAIT_BUCKETS,
  );
  readonly #parked = this.#counter("tasks_parked_total", "Tasks put back in the broker to wait", ["queue"]);
  readonly #redeliveries = this.#counter("redeliveries_total", "Tasks claimed after a holder vanished", ["queue"]);
  readonly #quarantined = this.#counter("messages_quarantined_total", "Messages set aside", ["queue", "reason"]);
  readonly #objections = this.#counter(
    "audit_objections_total",
    "Messages that ran under audit and that enforce would refuse",
    ["queue", "reason"],
  );
  readonly #refusedCommands = this.#counter("commands_refused_total", "Commands that were refused", ["reason"]);
  readonly #signatures = this.#counter("signatures_total", "Tasks whose signature verified, by key", ["key"]);
  readonly #keyExpiry = this.#gauge("trusted_key_expiry_timestamp_seconds", "When a trusted key expires", ["key"]);
  readonly #gauges: [Gauge, (readings: Readings) => number | boolean][] = [
    [this.#gauge("slots", "Tasks that the worker can run at once"), (now) => now.slots],
    [this.#gauge("slots_in_use", "Tasks that are running"), (now) => now.slotsInUse],
    [this.#gauge("messages_held", "Messages claimed and not yet settled"), (now) => now.held],
    [this.#gauge("broker_connected", "1 while the worker can claim"), (now) => now.brokerConnected],
    [this.#gauge("backend_connected", "0 while results cannot be stored"), (now) => now.backendConnected],
    [this.#gauge("event_loop_lag_seconds", "How long the task thread has been blocked"), (now) => now.lagSeconds],
    [this.#gauge("trusted_keys", "Keys that the worker trusts"), (now) => now.keys.length],
    [
      this.#gauge("trusted_keys_reload_failing", "1 while the trusted keys cannot be read"),
      (now) => now.keyReloadFailing,
    ],
    [this.#gauge("worker_resident_memory_bytes", "The worker process's memory"), () => process.memoryUsage.rss()],
  ];

  /** Counters start at 0, or `rate()` would miss a new pod's first events. */
  constructor(tasks: string[], queues: readonly string[], mode: string, read: () => Readings) {
    this.#read = read;
    this.#gauge("worker_info", "Always 1", ["version", "signing_mode"]).set(
      { version: VERSION, signing_mode: mode },
      1,
    );
    for (const queue of queues) {
      for (const counter of [this.#parked, this.#redeliveries]) counter.inc({ queue }, 0);
      for (const reason of REFUSAL_REASONS) this.#quarantined.inc({ queue, reason }, 0);
      for (const reason of mode === "audit" ? REFUSAL_REASONS : []) this.#objections.inc({ queue, reason }, 0);
      for (const task of tasks.length * queues.length <= MAX_SERIES_AT_START ? tasks : []) {
        for (const state of ALWAYS_SHOWN) this.#tasks.inc({ task, queue, state }, 0);
        for (const histogram of [this.#run, this.#wait]) histogram.zero({ task, queue });
      }
    }
  }

  received({ delivery: { queue }, proof, redelivered }: Claim): void {
    if (proof) this.#signatures.inc({ key: proof.key.name });
    if (redelivered) this.#redeliveries.inc({ queue });
  }

  ended({ delivery: { queue }, profile, request, proof, startedAt, runMs }: Claim, state: TaskState): void {
    const task = profile?.name ?? "unknown";
    this.#tasks.inc({ task, queue, state });
    if (startedAt === undefined) return;
    this.#run.observe({ task, queue }, runMs / 1000);
    // Celery's messages do not say when they were sent, but a signature does.
    const dueAt = Math.max(proof?.time ?? 0, request.eta ?? 0);
    if (dueAt > 0) this.#wait.observe({ task, queue }, Math.max(0, startedAt - dueAt) / 1000);
  }

  parked({ delivery: { queue } }: Claim): void {
    this.#parked.inc({ queue });
  }

  quarantined(queue: string, reason: RefusalReason): void {
    this.#quarantined.inc({ queue, reason });
  }

  commandRefused(reason: RefusalReason): void {
    this.#refusedCommands.inc({ reason });
  }

  objected(queue: string, reason: RefusalReason): void {
    this.#objections.inc({ queue, reason });
  }

  text(): Promise<string> {
    const readings = this.#read();
    for (const [gauge, value] of this.#gauges) gauge.set(Number(value(readings)));
    this.#keyExpiry.reset();
    for (const { name: key, expires } of readings.keys) {
      this.#signatures.inc({ key }, 0);
      if (Number.isFinite(expires)) this.#keyExpiry.set({ key }, expires / 1000);
    }
    return this.#registry.metrics();
  }

  #counter(name: string, help: string, labelNames: string[]): Counter {
    return new Counter({ name: `celery_pool_${name}`, help, labelNames, registers: [this.#registry] });
  }

  #gauge(name: string, help: string, labelNames: string[] = []): Gauge {
    return new Gauge({ name: `celery_pool_${name}`, help, labelNames, registers: [this.#registry] });
  }

  #histogram(name: string, help: string, buckets: number[]): Histogram {
    const labelNames = ["task", "queue"];
    return new Histogram({ name: `celery_pool_${name}`, help, labelNames, buckets, registers: [this.#registry] });
  }
}
