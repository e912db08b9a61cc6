import type { Memory } from "./memory.ts";
import type { Observation } from "./observation.ts";
import type { Policy } from "./policy.ts";

export type Reason =
  | "Idle"
  | "Backlog"
  | "Arrivals"
  | "Running"
  | "Scheduled"
  | "QueueDepth"
  | "Throttled"
  | "ScaleDownDelay"
  | "MinReplicas"
  | "MaxReplicas"
  | "ReadingFailed"
  | "Suspended";

export interface Decision {
  replicas: number;
  reason: Reason;
  /** One sentence on why the count is what it is. */
  message: string;
  /** Tasks that are running, as far as the pool can tell. */
  running: number;
  /** To be passed to the next call. */
  memory: Memory;
}

/** The pool's size. Pure: it reads no clock and changes no argument. `now` is in epoch milliseconds. */
export function decide(policy: Policy, observation: Observation, memory: Memory, now: number): Decision {
  const { queue, pods, replicas } = observation;
  const running = queue?.leased ?? pods.reduce((sum, pod) => sum + (pod.report?.active ?? 0), 0);
  if (policy.suspend) return { replicas, reason: "Suspended", message: "The pool is suspended.", running, memory };
  if (queue === undefined) {
    return { replicas, reason: "ReadingFailed", message: "The broker cannot be read.", running, memory };
  }
  const each = policy.target.kind === "depth" ? policy.target.tasksPerReplica : policy.concurrency;
  const wish = Math.ceil((queue.ready + queue.dueSoon + running) / each);
  const holds = memory.holds.filter((hold) => hold.until > now && hold.replicas > wish);
  holds.push({ replicas: wish, until: now + policy.scaleDownDelaySeconds * 1000 });
  const held = holds[0]?.replicas ?? wish;
  return {
    replicas: Math.min(policy.maxReplicas, Math.max(policy.minReplicas, held)),
    reason: held > wish ? "ScaleDownDelay" : wish === 0 ? "Idle" : "QueueDepth",
    message: `${queue.ready} tasks are ready and ${running} running.`,
    running,
    memory: { ...memory, holds },
  };
}
