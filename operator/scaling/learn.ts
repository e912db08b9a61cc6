import { addArrivals, steadyArrivals } from "./arrivals.ts";
import type { Load } from "./load.ts";
import type { Memory } from "./memory.ts";
import type { Observation } from "./observation.ts";
import { trackPods } from "./pods.ts";
import { DEFAULT_TARGET_WAIT_SECONDS, type Policy } from "./policy.ts";
import { addTasks } from "./tasks.ts";

const MIN_SPAN_SECONDS = 3;
/** Longer than the gap between heartbeats, which is how short tasks between two readings come to light. */
const MIN_QUIET_SECONDS = 3;
const MAX_GAP_MS = 10_000;
const CLAIMS_SPAN_SECONDS = 3;
const POD_START_WEIGHT = 0.3;
const LONGEST_START = { firstSeconds: 60, timesKnown: 3, leastSeconds: 30, mostSeconds: 600 };

/** Folds one good reading into memory. */
export function learn(
  policy: Policy,
  { pods, replicas }: Observation,
  load: Load,
  memory: Memory,
  now: number,
): Memory {
  const { concurrency, target } = policy;
  const { last } = memory;
  const saturated = Math.min(load.ready, last?.ready ?? 0) > load.readyPods * concurrency;
  const changes = trackPods(memory.pods, pods, now, {
    concurrency,
    lastLook: last !== undefined && now - last.at <= MAX_GAP_MS ? last.at : undefined,
    grown: replicas > (last?.replicas ?? replicas),
    saturated,
    longestStartSeconds: longestStart(memory.podStartSeconds),
  });
  const { activity, startSeconds } = changes;
  const seconds = Math.max(0.001, (now - (last?.at ?? now)) / 1000);

  // Pods that were found running may have been at work a moment ago.
  const earlier = last === undefined && replicas > 0 ? now - 1 : memory.activeAt;
  const activeAt = load.ready + load.running + activity.started > 0 ? now : earlier;
  const quietSeconds = (now - (activeAt ?? -Infinity)) / 1000;
  let { arrivals } = memory;
  if (quietSeconds >= Math.max(MIN_QUIET_SECONDS, policy.scaleDownDelaySeconds)) arrivals = steadyArrivals(0);
  else if (last !== undefined) {
    // Averaged over much less than the time allowed for clearing it, one batch would pass for a flood.
    const targetSeconds = target.kind === "wait" ? target.seconds : DEFAULT_TARGET_WAIT_SECONDS;
    const span = Math.max(MIN_SPAN_SECONDS, targetSeconds / 2);
    arrivals = addArrivals(arrivals, load.ready - last.ready + activity.started, seconds, span);
  }

  const stalled = load.ready > 0 && load.idlePods > load.readyPods / 2 && activity.started + activity.parked === 0;
  const kept = Math.exp(-seconds / CLAIMS_SPAN_SECONDS);
  return {
    ...memory,
    last: { at: now, ready: load.ready, replicas },
    pods: changes.tracks,
    arrivals,
    tasks: addTasks(memory.tasks, activity, seconds),
    claims: {
      started: memory.claims.started * kept + activity.started,
      parked: memory.claims.parked * kept + activity.parked,
    },
    podStartSeconds: withPodStarts(memory.podStartSeconds, startSeconds),
    activeAt,
    stalledSince: stalled ? (memory.stalledSince ?? now) : undefined,
  };
}

/** A pod may be stuck for hours. A pool that took that for the rule would add no more pods, and so never learn better. */
function longestStart(known: number | undefined): number {
  const { firstSeconds, timesKnown, leastSeconds, mostSeconds } = LONGEST_START;
  return known === undefined ? firstSeconds : Math.min(mostSeconds, Math.max(leastSeconds, known * timesKnown));
}

function withPodStarts(known: number | undefined, startSeconds: number[]): number | undefined {
  if (startSeconds.length === 0) return known;
  const mean = startSeconds.reduce((sum, seconds) => sum + seconds, 0) / startSeconds.length;
  return known === undefined ? mean : known + (mean - known) * POD_START_WEIGHT;
}
