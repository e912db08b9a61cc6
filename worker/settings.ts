import type { FlatOptions } from "../celery/client/environment.ts";
import type { LogLevel } from "../celery/log.ts";

export const MAX_CONCURRENCY = 10_000;

/** How one worker runs. Plain data, so that it can cross to another thread or process. */
export interface WorkerSettings {
  /** The absolute path of the task module. */
  module: string;
  /** The app's options that were given as flags. */
  flags: FlatOptions;
  node: string;
  /** Empty for the app's own queues. */
  queues: string[];
  concurrency: number;
  pool: "async" | "processes";
  logLevel: LogLevel;
  taskEvents: boolean;
  metricsPort: number | undefined;
  shutdownTimeoutMs: number;
  /** How many times a message may kill a process that runs nothing else, before it is quarantined. */
  maxDeaths: number;
  maxTasksPerChild: number | undefined;
  maxBytesPerChild: number | undefined;
}
