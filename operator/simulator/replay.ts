import { Cluster, type ClusterOptions } from "./cluster.ts";
import type { Workload } from "./workload.ts";

export interface Autoscaler {
  /** These pods are up before the first task. */
  minReplicas: number;
  /** Called once a second, to look at the cluster and scale it. */
  tick(cluster: Cluster): void;
}

export interface Outcome {
  p95WaitSeconds: number;
  meanWaitSeconds: number;
  maxWaitSeconds: number;
  podSeconds: number;
  peakPods: number;
  /** How many times the count was changed. */
  changes: number;
}

/** Long enough for KEDA's five-minute windows to run out, so that each policy pays for its own tail. */
export const TAIL_SECONDS = 600;

/** Runs until `TAIL_SECONDS` after the last task was sent, or until every task has ended if that is later. */
export function replay(
  workload: Workload,
  options: ClusterOptions,
  autoscaler: Autoscaler,
  eachSecond?: (cluster: Cluster) => void,
): Outcome {
  const cluster = new Cluster(workload, options);
  const end = (workload.sentAt.at(-1) ?? 0) + TAIL_SECONDS;
  for (let i = 0; i < autoscaler.minReplicas; i++) cluster.addPod(0);
  let peakPods = 0;
  let changes = 0;
  for (let second = 0; second <= end || cluster.finished < workload.sentAt.length; second++) {
    cluster.advanceTo(second);
    const before = cluster.pods.length;
    autoscaler.tick(cluster);
    if (cluster.pods.length !== before) changes++;
    peakPods = Math.max(peakPods, cluster.pods.length + cluster.draining.length);
    eachSecond?.(cluster);
  }
  return { ...summarize(cluster.waits), podSeconds: cluster.podSeconds, peakPods, changes };
}

function summarize(waits: Float64Array): Pick<Outcome, "p95WaitSeconds" | "meanWaitSeconds" | "maxWaitSeconds"> {
  let sum = 0;
  let max = 0;
  for (let i = 0; i < waits.length; i++) {
    sum += waits[i] as number;
    max = Math.max(max, waits[i] as number);
  }
  return {
    p95WaitSeconds: nthSmallest(waits, Math.ceil(waits.length * 0.95) - 1),
    meanWaitSeconds: sum / waits.length,
    maxWaitSeconds: max,
  };
}

// Quickselect, in place: sorting would take as long as the replay.
function nthSmallest(values: Float64Array, n: number): number {
  let low = 0;
  let high = values.length - 1;
  while (low < high) {
    const pivot = values[(low + high) >> 1] as number;
    let left = low;
    let right = high;
    while (left <= right) {
      while ((values[left] as number) < pivot) left++;
      while ((values[right] as number) > pivot) right--;
      if (left > right) break;
      const value = values[left] as number;
      values[left++] = values[right] as number;
      values[right--] = value;
    }
    if (n <= right) high = right;
    else if (n >= left) low = left;
    else break;
  }
  return values[n] ?? 0;
}
