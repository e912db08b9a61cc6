import { type Decision, decide } from "../scaling/decide.ts";
import { type Memory, restoreMemory } from "../scaling/memory.ts";
import { DUE_SOON_SECONDS, type Observation, type PodReading, type PodReport } from "../scaling/observation.ts";
import type { Policy } from "../scaling/policy.ts";
import type { Cluster, Pod } from "./cluster.ts";
import type { Autoscaler } from "./replay.ts";

/** What there is to see: leases on Redis, our heartbeats on RabbitMQ, and plainer heartbeats from Python workers. */
export type Sight = "leases" | "heartbeats" | "python";

export interface PoolAutoscaler extends Autoscaler {
  /** The latest one. */
  decision: Decision | undefined;
  memory: Memory;
}

const HEARTBEAT_SECONDS = 2;

/** The operator's `decide`, shown the queue's counts and each pod's last heartbeat, and nothing else. */
export function poolAutoscaler(policy: Policy, sight: Sight): PoolAutoscaler {
  const reports = new WeakMap<Pod, PodReport>();

  function read(pod: Pod, index: number, now: number): PodReading {
    const { name, active, started, busySeconds, parked } = pod;
    if (pod.phase === "starting") return { name, phase: "starting", report: undefined };
    const draining = pod.phase === "draining";
    const last = reports.get(pod);
    // Pods that start together do not beat together.
    if (last === undefined ? (now + index) % HEARTBEAT_SECONDS === 0 : now - last.at / 1000 >= HEARTBEAT_SECONDS) {
      const slots = policy.concurrency;
      const figures = { slots, held: active, finished: started - active, busySeconds, parked, draining };
      reports.set(pod, {
        at: now * 1000,
        active,
        processed: started,
        figures: sight === "python" ? undefined : figures,
      });
    }
    return { name, phase: draining ? "draining" : "ready", report: reports.get(pod) };
  }

  function observe(cluster: Cluster): Observation {
    const { now, parked } = cluster;
    const due = parked.countUpTo(now);
    return {
      replicas: cluster.pods.length,
      queue: {
        ready: cluster.ready,
        scheduled: parked.size - due,
        dueSoon: parked.countUpTo(now + DUE_SOON_SECONDS) - due,
        leased: sight === "leases" ? cluster.running : undefined,
      },
      pods: [...cluster.pods, ...cluster.draining].map((pod, index) => read(pod, index, now)),
    };
  }

  return {
    minReplicas: policy.minReplicas,
    decision: undefined,
    memory: restoreMemory(),
    tick(cluster) {
      this.decision = decide(policy, observe(cluster), this.memory, cluster.now * 1000);
      this.memory = this.decision.memory;
      cluster.scale(this.decision.replicas, (pod) => reports.get(pod)?.active ?? policy.concurrency);
    },
  };
}
