import type { Reason } from "../scaling/decide.ts";

/** What `dev` reports. With `--json` each is one line, so fields may be added but not changed. */
export type DevEvent =
  | {
      event: "started";
      pool: string;
      queues: string[];
      /** Without its password. */
      broker: string;
      /** The variables that a producer needs in order to use what `dev` made: a private Redis, a throwaway key. */
      env: Record<string, string>;
    }
  | Status
  | { event: "scaled"; from: number; to: number; reason: Reason; message: string }
  | { event: "worker"; pod: string; pid: number | undefined; state: "starting" | "ready" | "ended" }
  | { event: "log"; pod: string; line: Record<string, unknown> }
  | { event: "warning"; message: string }
  | { event: "stopping"; workers: number; aborting: boolean }
  | { event: "stopped" };

/** Once a second. */
export interface Status {
  event: "status";
  /** Undefined when the broker cannot be read. */
  queue: { ready: number; running: number; scheduled: number; quarantined: number } | undefined;
  desiredReplicas: number;
  pods: { starting: number; ready: number; draining: number };
  reason: Reason;
  message: string;
}

export type Emit = (event: DevEvent) => void;
