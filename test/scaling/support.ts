import { type Decision, decide } from "../../operator/scaling/decide.ts";
import { restoreMemory } from "../../operator/scaling/memory.ts";
import type { Observation, PodReading, QueueReading } from "../../operator/scaling/observation.ts";
import type { Policy } from "../../operator/scaling/policy.ts";
import { poolAutoscaler, type Sight } from "../../operator/simulator/pool-autoscaler.ts";
import { replay } from "../../operator/simulator/replay.ts";
import type { Workload } from "../../operator/simulator/workload.ts";

export function policyWith(changes: Partial<Policy> = {}): Policy {
  const target = { kind: "wait", seconds: 10 } as const;
  return {
    minReplicas: 0,
    maxReplicas: 100,
    concurrency: 4,
    target,
    scaleDownDelaySeconds: 15,
    suspend: false,
    ...changes,
  };
}

export function seen(queue: Partial<QueueReading>, pods: PodReading[] = []): Observation {
  const replicas = pods.filter(({ phase }) => phase !== "draining").length;
  return { replicas, pods, queue: { ready: 0, scheduled: 0, dueSoon: 0, leased: undefined, ...queue } };
}

/** Ready pods that have just reported these numbers of running tasks; undefined for one that is silent. */
export function readyPods(at: number, active: (number | undefined)[], processed = 10): PodReading[] {
  return active.map((count, index) => ({
    name: `pod-${index}`,
    phase: "ready",
    report: count === undefined ? undefined : { at, active: count, processed, figures: undefined },
  }));
}

/** Decides once a second on what `observe` gives, and returns every decision. */
export function watch(seconds: number, observe: (now: number) => Observation, chosen = policyWith(), stored?: unknown) {
  const decisions: Decision[] = [];
  for (let now = 0; now < seconds * 1000; now += 1000) {
    decisions.push(decide(chosen, observe(now), decisions.at(-1)?.memory ?? restoreMemory(stored), now));
  }
  return decisions;
}

/** Replays a workload, and gives the outcome with each second's decision. */
export function play(
  workload: Workload,
  policy = policyWith(),
  { podStartSeconds = 5, sight = "leases" as Sight } = {},
) {
  const autoscaler = poolAutoscaler(policy, sight);
  const decisions: NonNullable<typeof autoscaler.decision>[] = [];
  const options = { concurrency: policy.concurrency, podStartSeconds };
  const outcome = replay(
    workload,
    options,
    autoscaler,
    () => autoscaler.decision && decisions.push(autoscaler.decision),
  );
  return { ...outcome, decisions, counts: decisions.map(({ replicas }) => replicas) };
}
