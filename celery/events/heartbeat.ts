import { asNumber, asObject, asText, type WireObject } from "../serialization/wire.ts";

/** Exact figures that our workers add to Celery's worker events, under the key `celery_pool`. Counts only grow. */
export interface WorkerFigures {
  /** Tasks that the worker can run at once. */
  slots: number;
  /** Messages claimed and not yet settled, running ones included. */
  held: number;
  /** Tasks that have ended, however they ended. */
  finished: number;
  /** The run time of those tasks, added up. */
  busySeconds: number;
  /** Messages put back in the broker to wait. */
  parked: number;
  draining: boolean;
}

/** A `worker-online`, `worker-heartbeat` or `worker-offline` event. Anyone who can write to the broker can send one. */
export interface Heartbeat {
  node: string;
  offline: boolean;
  /** Tasks running now. */
  active: number;
  /** Tasks started since the worker began. */
  processed: number;
  /** Undefined for a Python worker. */
  figures: WorkerFigures | undefined;
}

const FIGURES_VERSION = 1;
const WORKER_EVENTS = new Set(["worker-online", "worker-heartbeat", "worker-offline"]);

export function figuresToWire({ busySeconds, ...figures }: WorkerFigures): WireObject {
  return { version: FIGURES_VERSION, ...figures, busy_seconds: busySeconds };
}

export function readHeartbeat(event: WireObject): Heartbeat | undefined {
  const node = asText(event.hostname);
  if (node === undefined || !WORKER_EVENTS.has(asText(event.type) ?? "")) return undefined;
  const count = (source: WireObject, key: string): number => Math.max(0, asNumber(source[key]) ?? 0);
  const ours = asObject(event.celery_pool);
  return {
    node,
    offline: event.type === "worker-offline",
    active: count(event, "active"),
    processed: count(event, "processed"),
    figures:
      ours?.version === FIGURES_VERSION
        ? {
            slots: count(ours, "slots"),
            held: count(ours, "held"),
            finished: count(ours, "finished"),
            busySeconds: count(ours, "busy_seconds"),
            parked: count(ours, "parked"),
            draining: ours.draining === true,
          }
        : undefined,
  };
}
