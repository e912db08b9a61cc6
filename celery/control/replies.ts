// What workers say to commands, under Celery's own field names. Replies are not signed, and not checked against these.

export interface Answer {
  ok?: string;
  error?: string;
}

export interface TaskInfo {
  id: string;
  /** The shadow name if there is one. `type` is always the task's own. */
  name: string;
  type: string;
  args: unknown;
  kwargs: unknown;
  hostname: string;
  /** Epoch seconds. */
  time_start: number | null;
  acknowledged: boolean;
  delivery_info: { exchange: string; routing_key: string; priority: number | null; redelivered: boolean | null };
  worker_pid: number | null;
}

export interface ScheduledTask {
  eta: string | null;
  request: TaskInfo;
}

export interface ActiveQueue {
  name: string;
  routing_key: string;
  [field: string]: unknown;
}

export interface WorkerStats {
  /** Tasks started, by name. */
  total: Record<string, number>;
  pid: number;
  /** Seconds. */
  uptime: number;
  pool: { "max-concurrency"?: number; [field: string]: unknown };
  [field: string]: unknown;
}
