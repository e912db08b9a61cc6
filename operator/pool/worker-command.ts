import { toMilliseconds } from "../../celery/settings/duration.ts";
import { DEFAULT_CONCURRENCY, type PoolSpec, type WorkerSpec } from "./spec.ts";

/** The arguments of `celery-pool` for one worker. `host` must be its pod's name, or its heartbeats do not count. */
export function workerArguments(spec: PoolSpec, worker: WorkerSpec, host: string): string[] {
  return [
    "worker",
    worker.app,
    ...["-Q", spec.queues.join(",")],
    ...["-c", String(spec.concurrency ?? DEFAULT_CONCURRENCY)],
    ...["-n", `celery@${host}`],
    ...["--shutdown-timeout", `${shutdownSeconds(worker)}s`],
    ...(worker.pool ? ["--pool", worker.pool] : []),
    ...(worker.logLevel ? ["-l", worker.logLevel] : []),
    ...(worker.taskEvents ? ["-E"] : []),
  ];
}

export function shutdownSeconds(worker: WorkerSpec): number {
  return Math.ceil(toMilliseconds(worker.shutdownTimeout, "spec.worker.shutdownTimeout") / 1000);
}
