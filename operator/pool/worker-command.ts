import { toMilliseconds } from "../../celery/settings/duration.ts";
import { DEFAULT_CONCURRENCY, type PoolSpec, type WorkerSpec } from "./spec.ts";

const GRACE_MARGIN_SECONDS = 30;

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

/** The time between SIGTERM and SIGKILL, which lets a worker return what it could not finish. */
export function graceSeconds(worker: WorkerSpec): number {
  return shutdownSeconds(worker) + GRACE_MARGIN_SECONDS;
}

function shutdownSeconds(worker: WorkerSpec): number {
  return Math.ceil(toMilliseconds(worker.shutdownTimeout, "spec.worker.shutdownTimeout") / 1000);
}
