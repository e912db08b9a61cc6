import type { Outcome, StopCause } from "../../celery/tasks/job.ts";

/** A task on its way to a runner. */
export interface Order {
  serial: number;
  /** Its place among the tickets. A child process has none. */
  ticket: number;
  task: string;
  /** The JSON of `[args, kwargs, info]`. */
  text: string;
  /** `announce` reports the start. `ask` also waits for a `go`. */
  start: "silently" | "announce" | "ask";
}

export type ToRunner =
  | { type: "orders"; orders: Order[] }
  | { type: "go"; serial: number }
  | { type: "stop"; serial: number; cause: StopCause }
  | { type: "resize"; slots: number }
  | { type: "stored"; request: number; error: string | undefined }
  | { type: "close" };

export type FromRunner =
  /** From a child process only. */
  | { type: "ready" }
  | { type: "started"; serial: number }
  | { type: "state"; serial: number; request: number; state: string; meta: string }
  /** These have succeeded, and their results are on the shelf. */
  | { type: "shelved"; serials: number[] }
  | { type: "ended"; serial: number; outcome: Outcome; runMs: number; rss?: number };
