import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { PoolStatus } from "./pool/status.ts";
import type { Policy } from "./scaling/policy.ts";

/** The latest that is known of one pool. Fresher than its stored status, which is written only now and then. */
export interface PoolFigures {
  namespace: string;
  pool: string;
  status: PoolStatus;
  policy?: Policy | undefined;
  reason?: string | undefined;
  oldestSeconds?: number | undefined;
  brokerErrors: number;
  /** By direction and reason, with a space between. */
  scaleChanges: Map<string, number>;
}

type Sample = [labels: Record<string, string>, value: number | undefined];

interface PoolMetric {
  help: string;
  labels?: string[];
  read(figures: PoolFigures): number | undefined | Sample[];
}

const byState = (counts: Record<string, number | undefined>): Sample[] =>
  Object.entries(counts).map(([state, count]) => [{ state }, count]);
const holds = ({ conditions }: PoolStatus, type: string): number | undefined =>
  conditions && Number(conditions.some((condition) => condition.type === type && condition.status === "True"));

const POOL_METRICS: Record<string, PoolMetric> = {
  queue_tasks: {
    help: "Tasks in the pool's queues: ready, running, scheduled or quarantined. Absent while the broker cannot be read.",
    labels: ["state"],
    read: ({ status }) => byState(status.queue ?? {}),
  },
  queue_oldest_task_age_seconds: {
    help: "How long the oldest ready task has waited. Known on Redis, for signed tasks.",
    read: ({ oldestSeconds }) => oldestSeconds,
  },
  arrivals_per_second: {
    help: "The recent rate of new tasks.",
    read: ({ status }) => status.learned?.arrivalsPerSecond,
  },
  learned_task_duration_seconds: {
    help: "The mean run time of recent tasks.",
    read: ({ status }) => status.learned?.taskSeconds,
  },
  learned_pod_start_seconds: {
    help: "How long a new pod takes to be ready.",
    read: ({ status }) => status.learned?.podStartSeconds,
  },
  target_wait_seconds: {
    help: "The pool's targetWait. Absent with tasksPerReplica.",
    read: ({ policy }) => (policy?.target.kind === "wait" ? policy.target.seconds : undefined),
  },
  replicas: {
    help: "Pods that the pool wants (desired), and those that are starting, ready or draining.",
    labels: ["state"],
    read: ({ status: { desiredReplicas: desired, replicas, readyReplicas: ready, drainingReplicas: draining } }) =>
      byState({ desired, ready, draining, starting: replicas === undefined ? undefined : replicas - (ready ?? 0) }),
  },
  min_replicas: { help: "The pool's minReplicas.", read: ({ policy }) => policy?.minReplicas },
  max_replicas: { help: "The pool's maxReplicas.", read: ({ policy }) => policy?.maxReplicas },
  scaling_reason: {
    help: "1 for what sets the count now.",
    labels: ["reason"],
    read: ({ reason }) => (reason === undefined ? [] : [[{ reason }, 1]]),
  },
  scale_changes_total: {
    help: "Changes of the count.",
    labels: ["direction", "reason"],
    read: ({ scaleChanges }) =>
      [...scaleChanges].map(([key, count]) => {
        const [direction = "", reason = ""] = key.split(" ");
        return [{ direction, reason }, count];
      }),
  },
  broker_readable: {
    help: "1 while the pool's queues can be read.",
    read: ({ status }) => holds(status, "BrokerReachable"),
  },
  broker_errors_total: { help: "Failed readings of the pool's queues.", read: ({ brokerErrors }) => brokerErrors },
  ready: { help: "1 while the pool's Ready condition is true.", read: ({ status }) => holds(status, "Ready") },
  suspended: { help: "1 while the pool is suspended.", read: ({ policy }) => policy && Number(policy.suspend) },
};

/** The series of pools are made afresh for each scrape, so they go when their pool does. */
export class OperatorMetrics {
  readonly #registry = new Registry();
  readonly #ofPools: [Gauge | Counter, PoolMetric][];
  readonly #leader: Gauge;
  readonly #passes: Histogram;
  readonly #requests: Counter;

  constructor() {
    const common = (name: string, help: string, labelNames: string[] = []) => ({
      name: `celery_pool_${name}`,
      help,
      labelNames,
      registers: [this.#registry],
    });
    this.#ofPools = Object.entries(POOL_METRICS).map(([name, metric]) => {
      const options = common(name, metric.help, ["namespace", "pool", ...(metric.labels ?? [])]);
      return [name.endsWith("_total") ? new Counter(options) : new Gauge(options), metric];
    });
    this.#leader = new Gauge(common("operator_leader", "1 on the replica that runs the pools."));
    this.#requests = new Counter(
      common("operator_api_requests_total", "Calls to the Kubernetes API, watches aside.", ["method", "code"]),
    );
    this.#passes = new Histogram({
      ...common("reconcile_duration_seconds", "The time of one pass over one pool: observe, decide and apply."),
      buckets: [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10],
    });
  }

  countPass(seconds: number): void {
    this.#passes.observe(seconds);
  }

  countRequest(method: string, code: string): void {
    this.#requests.inc({ method, code });
  }

  render(pools: PoolFigures[], leading: boolean): Promise<string> {
    this.#leader.set(Number(leading));
    for (const [series, { read }] of this.#ofPools) {
      series.reset();
      for (const figures of pools) {
        const value = read(figures);
        const samples: Sample[] = Array.isArray(value) ? value : [[{}, value]];
        for (const [labels, sample] of samples) {
          if (sample !== undefined) series.inc({ namespace: figures.namespace, pool: figures.pool, ...labels }, sample);
        }
      }
    }
    return this.#registry.metrics();
  }
}
