import { ConfigError } from "../../celery/errors.ts";
import type { Policy } from "../scaling/policy.ts";
import { defaultKeda, type KedaSettings, kedaAutoscaler } from "./keda.ts";
import { poolAutoscaler } from "./pool-autoscaler.ts";
import { type Autoscaler, type Outcome, replay } from "./replay.ts";
import { DAY_SECONDS, MAX_DAYS } from "./trace.ts";
import { type Trial, tuneKeda } from "./tuning.ts";
import { totalWork, type Workload } from "./workload.ts";

export interface Scenario {
  policy: Policy;
  workload: Workload;
  podStartSeconds: number;
  broker: "redis" | "amqp";
  /** Python workers take no leases, and say less in their heartbeats. */
  python?: boolean | undefined;
  /** Try every KEDA setting on the grid. */
  exhaustive?: boolean | undefined;
}

export interface Contender {
  name: "celery-pool" | "keda-default" | "keda-tuned";
  outcome: Outcome;
  keda: KedaSettings | undefined;
  /** For each step of `stepSeconds`: the mean of pods paid for, and the most tasks waiting. */
  pods: number[];
  waiting: number[];
}

export interface Comparison {
  contenders: [ours: Contender, standard: Contender, tuned: Contender];
  /** The work divided by a pod's slots: what pods that start at once and are never idle would cost. */
  floorPodSeconds: number;
  /** Every tuned setting that was tried. */
  trials: Trial[];
  stepSeconds: number;
  /** Tasks a second in each step. */
  arrivals: number[];
}

const STEPS = 800;

/** Gives the same tasks to our policy, to KEDA as it comes, and to KEDA tuned for them. */
export function compare({ policy, workload, podStartSeconds, broker, python, exhaustive }: Scenario): Comparison {
  const { concurrency, minReplicas, maxReplicas } = policy;
  const options = { concurrency, podStartSeconds };
  const floorPodSeconds = totalWork(workload) / concurrency;
  const busySeconds = floorPodSeconds / maxReplicas;
  if (busySeconds > MAX_DAYS * DAY_SECONDS) {
    throw new ConfigError(
      `These tasks would keep ${maxReplicas} pods busy for over ${MAX_DAYS} days; check --task-seconds, or raise maxReplicas`,
    );
  }
  const stepSeconds = Math.max(1, Math.ceil(Math.max(workload.sentAt.at(-1) ?? 0, busySeconds) / STEPS));
  const stepOf = (second: number): number => Math.floor(second / stepSeconds);

  function run(name: Contender["name"], autoscaler: Autoscaler, keda?: KedaSettings): Contender {
    const pods: number[] = [];
    const waiting: number[] = [];
    const outcome = replay(workload, options, autoscaler, (cluster) => {
      const step = stepOf(cluster.now);
      pods[step] = (pods[step] ?? 0) + (cluster.pods.length + cluster.draining.length) / stepSeconds;
      waiting[step] = Math.max(waiting[step] ?? 0, cluster.ready);
    });
    // The last step is cut short.
    return { name, outcome, keda, pods: pods.slice(0, -1), waiting: waiting.slice(0, -1) };
  }

  const sight = python ? "python" : broker === "redis" ? "leases" : "heartbeats";
  const ours = run("celery-pool", poolAutoscaler({ ...policy, suspend: false }, sight));
  const standard = defaultKeda(minReplicas, maxReplicas, broker);
  const trials = tuneKeda(workload, options, policy, ours.outcome, exhaustive);
  const tuned = trials[0]?.settings ?? standard;
  const arrivals = ours.pods.map(() => 0);
  for (const at of workload.sentAt) arrivals[stepOf(at)] = (arrivals[stepOf(at)] ?? 0) + 1 / stepSeconds;
  return {
    contenders: [
      ours,
      run("keda-default", kedaAutoscaler(standard), standard),
      run("keda-tuned", kedaAutoscaler(tuned), tuned),
    ],
    floorPodSeconds,
    trials,
    stepSeconds,
    arrivals,
  };
}
