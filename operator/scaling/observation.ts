import type { Heartbeat } from "../../celery/events/heartbeat.ts";

/** A report older than this, five of Celery's beats, says nothing about the present. */
export const REPORT_LIFE_MS = 10_000;
/** How far ahead a scheduled task calls for a pod. */
export const DUE_SOON_SECONDS = 10;

/** All that the operator can see of one pool at one instant. */
export interface Observation {
  /** The count that the fleet is set to now. */
  replicas: number;
  /** Added up over the pool's queues. Undefined when any reading failed. */
  queue: QueueReading | undefined;
  /** Every pod that has not ended. */
  pods: PodReading[];
  /** Tasks that Python workers hold without running them, where `inspect` has said. */
  held?: number | undefined;
}

export interface QueueReading {
  ready: number;
  /** An estimate of the part of `ready` that a worker would only park, where the broker can tell. */
  notDue?: number | undefined;
  scheduled: number;
  /** The part of `scheduled` that falls due within `DUE_SOON_SECONDS`. */
  dueSoon: number;
  /** Messages under a live lease, whoever holds them. Undefined on RabbitMQ, and for workers that take no leases. */
  leased: number | undefined;
}

export interface PodReading {
  name: string;
  /** `starting` until it is ready for the first time or again; `draining` once it takes no new work. */
  phase: "starting" | "ready" | "draining";
  /** Its latest heartbeat, or the same counts from `inspect`. Undefined when it has not been heard from. */
  report: PodReport | undefined;
}

export interface PodReport extends Pick<Heartbeat, "active" | "processed" | "figures"> {
  /** When it arrived, on the clock that `decide` is given. */
  at: number;
}
