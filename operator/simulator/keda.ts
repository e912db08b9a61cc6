import type { Cluster } from "./cluster.ts";
import type { Autoscaler } from "./replay.ts";

/** A ScaledObject with one trigger, and the HorizontalPodAutoscaler that KEDA makes for it. */
export interface KedaSettings {
  /** `listLength` or `queueLength`: tasks for each replica. */
  target: number;
  /** Whether the trigger also counts unacknowledged tasks, which takes late acknowledgement. */
  countsRunning: boolean;
  minReplicas: number;
  maxReplicas: number;
  pollingSeconds: number;
  cooldownSeconds: number;
  tolerance: number;
  /** A `behavior` block with no limit on growth and this scale-down window. Undefined for no block. */
  downWindowSeconds: number | undefined;
}

const HPA_PERIOD_SECONDS = 15;
const HPA_WINDOW_SECONDS = 300;

export function defaultKeda(minReplicas: number, maxReplicas: number, broker: "redis" | "amqp"): KedaSettings {
  return {
    target: broker === "redis" ? 5 : 20,
    countsRunning: false,
    minReplicas,
    maxReplicas,
    pollingSeconds: 30,
    cooldownSeconds: 300,
    tolerance: 0.1,
    downWindowSeconds: undefined,
  };
}

/** KEDA moves between zero and one; the HPA does the rest. Neither chooses which pod goes. */
export function kedaAutoscaler(settings: KedaSettings): Autoscaler {
  const { minReplicas, pollingSeconds, cooldownSeconds } = settings;
  const hpa = horizontalPodAutoscaler(settings);
  const metric = (cluster: Cluster): number => cluster.ready + (settings.countsRunning ? cluster.running : 0);
  let lastActive = -Infinity;
  return {
    minReplicas,
    tick(cluster) {
      const { now } = cluster;
      if (isDue(now, HPA_PERIOD_SECONDS) && cluster.pods.length > 0) {
        cluster.scale(hpa(now, metric(cluster), cluster.pods.length));
      }
      if (!isDue(now, pollingSeconds)) return;
      if (metric(cluster) > 0) {
        lastActive = now;
        if (cluster.pods.length === 0) cluster.scale(1);
      } else if (minReplicas === 0 && now - lastActive > cooldownSeconds) cluster.scale(0);
    },
  };
}

// The trace starts half-way through a period, so a batch at second 0 finds a loop neither just missed nor just due.
function isDue(now: number, periodSeconds: number): boolean {
  return now % periodSeconds === Math.floor(periodSeconds / 2);
}

function horizontalPodAutoscaler(settings: KedaSettings): (now: number, metric: number, current: number) => number {
  const { target, tolerance, downWindowSeconds, minReplicas, maxReplicas } = settings;
  let history: { at: number; replicas: number }[] = [];
  return (now, metric, current) => {
    const close = Math.abs(metric / (target * current) - 1) <= tolerance;
    const replicas = close ? current : Math.ceil(metric / target);
    history = history.filter(({ at }) => now - at < (downWindowSeconds ?? HPA_WINDOW_SECONDS));
    history.push({ at: now, replicas });
    const peak = history.reduce((largest, entry) => Math.max(largest, entry.replicas), 0);
    // Without a `behavior` block it keeps growing towards an old peak, doubling at most.
    const wanted =
      downWindowSeconds === undefined
        ? Math.min(peak, Math.max(2 * current, 4))
        : Math.min(peak, Math.max(current, replicas));
    return Math.min(maxReplicas, Math.max(minReplicas, 1, wanted));
  };
}
