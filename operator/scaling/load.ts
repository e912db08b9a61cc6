import type { Observation } from "./observation.ts";
import { freshReport } from "./pods.ts";

/** An observation, added up. */
export interface Load {
  /** Tasks that are due and wait for a slot. */
  ready: number;
  /** Tasks in the queue that are not due, and wait to be parked. */
  notDue: number;
  dueSoon: number;
  running: number;
  /** The part of `running` that takes up slots of pods that are staying. */
  usedSlots: number;
  readyPods: number;
  /** Ready pods that have just said that they run nothing. */
  idlePods: number;
  /** Ready pods of which nothing tells whether they are busy. */
  silentPods: number;
  /** Tasks that workers have claimed and not started, such as those that a Python worker keeps until their ETA. */
  held: number;
}

const JUST_NOW_MS = 5000;

export function addUp(observation: Observation, concurrency: number, now: number): Load {
  const { queue, pods } = observation;
  let [active, draining, idlePods, readyPods, silentPods, held] = [0, 0, 0, 0, 0, 0];
  for (const pod of pods) {
    const report = freshReport(pod, now);
    const slots = Math.min(report?.active ?? 0, concurrency);
    active += slots;
    if (pod.phase === "draining") draining += slots;
    else held += Math.max(0, (report?.figures?.held ?? 0) - slots);
    if (pod.phase !== "ready") continue;
    readyPods++;
    if (report?.active === 0 && now - report.at <= JUST_NOW_MS) idlePods++;
    if (report === undefined && queue?.leased === undefined) silentPods++;
  }
  const running = queue?.leased ?? active;
  const notDue = Math.min(queue?.notDue ?? 0, queue?.ready ?? 0);
  // Leases also cover what a worker has read ahead, and what workers outside the pool hold.
  const slots = pods.reduce((sum, pod) => sum + (pod.phase === "draining" ? 0 : concurrency), 0);
  return {
    ready: (queue?.ready ?? 0) - notDue,
    notDue,
    dueSoon: queue?.dueSoon ?? 0,
    running,
    usedSlots: Math.min(slots, Math.max(0, running - draining) + silentPods * concurrency),
    idlePods,
    readyPods,
    silentPods,
    held: held + (observation.held ?? 0),
  };
}
