import type { Dashboard } from "@grafana/grafana-foundation-sdk/dashboard";
import { buildDashboard } from "./frame.ts";
import { figure, graph, type Panel } from "./panels.ts";
import { Queries } from "./queries.ts";

const q = new Queries({ manyPools: false });
const tasks = (state: string): string => q.gauge("queue_tasks", `state="${state}"`);
const replicas = (state: string): string => q.gauge("replicas", `state="${state}"`);
const reason = q.gauge("scaling_reason", undefined, "reason");

const now: Panel[] = [
  figure({
    title: "Why this size",
    description: "What sets the count now. `kubectl get cwp` has it as a sentence.",
    unit: "short",
    expr: reason,
    text: "{{reason}}",
  }),
  figure({
    title: "Ready pods",
    description: "Worker pods that are taking tasks.",
    unit: "short",
    expr: replicas("ready"),
  }),
  figure({
    title: "Waiting",
    description: "Tasks that are due and that no worker has taken.",
    unit: "short",
    expr: tasks("ready"),
  }),
  figure({ title: "Running", description: "Tasks that a worker holds.", unit: "short", expr: tasks("running") }),
  figure({
    title: "Scheduled",
    description: "Tasks with an ETA, a countdown or a retry that is not due yet.",
    unit: "short",
    expr: tasks("scheduled"),
  }),
  figure({
    title: "Quarantined",
    description: "Messages that were set aside and wait for a person: see `celery-pool quarantine list`.",
    unit: "short",
    expr: tasks("quarantined"),
    badFrom: 1,
  }),
];

const keepingUp: Panel[] = [
  graph({
    title: "Queue against replicas",
    description: "Tasks on the left axis and pods on the right. Pods should follow a backlog within seconds.",
    unit: "short",
    rightAxis: ["desired pods", "ready pods"],
    limits: ["desired pods"],
    series: {
      "waiting tasks": tasks("ready"),
      "running tasks": tasks("running"),
      "desired pods": replicas("desired"),
      "ready pods": replicas("ready"),
    },
  }),
  graph({
    title: "Wait against target",
    description:
      "From when a signed or delayed task was due until it started, as celery-pool's own workers report it. " +
      "The age of the oldest waiting task is known on Redis, for signed tasks.",
    unit: "s",
    limits: ["target"],
    series: {
      median: q.quantile(0.5, "task_wait_seconds"),
      p95: q.quantile(0.95, "task_wait_seconds"),
      "oldest waiting": q.gauge("queue_oldest_task_age_seconds"),
      target: q.gauge("target_wait_seconds"),
    },
  }),
];

const scaling: Panel[] = [
  graph({
    title: "Why it scaled",
    description: "Changes of the count, by direction and reason.",
    unit: "short",
    style: "bars",
    series: { "{{direction}}: {{reason}}": `${q.count("scale_changes_total", "direction, reason")} > 0` },
  }),
  graph({
    title: "What set the count",
    description: "The reason in force at each moment. Long stretches of MaxReplicas mean that the limit is too low.",
    unit: "short",
    style: "bars",
    series: { "{{reason}}": reason },
  }),
  graph({
    title: "Pods",
    description: "Pods by state, between the pool's limits. Draining pods are finishing tasks that they began.",
    unit: "short",
    width: 8,
    limits: ["min", "max"],
    series: {
      "{{state}}": q.gauge("replicas", undefined, "state"),
      min: q.gauge("min_replicas"),
      max: q.gauge("max_replicas"),
    },
  }),
  graph({
    title: "Arrivals against completions",
    description: "The arrival rate that the operator has learned, and the tasks that celery-pool's own workers end.",
    unit: "ops",
    width: 8,
    series: { arrivals: q.gauge("arrivals_per_second"), completions: q.rate("tasks_total", "") },
  }),
  graph({
    title: "Learned times",
    description: "How long the operator expects a task to run, and a pod to start.",
    unit: "s",
    width: 8,
    series: { task: q.gauge("learned_task_duration_seconds"), "pod start": q.gauge("learned_pod_start_seconds") },
  }),
];

const health: Panel[] = [
  graph({
    title: "Slots",
    description: "Slots in use against those that the pods offer. The gap is paid for and idle.",
    unit: "short",
    width: 8,
    limits: ["offered"],
    series: { "in use": `sum(${q.series("slots_in_use")})`, offered: `sum(${q.series("slots")})` },
  }),
  graph({
    title: "Broker connections",
    description: "The share of workers that are connected, and whether the operator can read the queues.",
    unit: "percentunit",
    width: 8,
    series: { workers: `avg(${q.series("broker_connected")})`, operator: q.gauge("broker_readable") },
  }),
  graph({
    title: "Event-loop lag",
    description: "How long task code blocks the worst pod's thread. If it is high, set `worker.pool: processes`.",
    unit: "s",
    width: 8,
    series: { "worst pod": `max(${q.series("event_loop_lag_seconds")})` },
  }),
];

export const onePool: Dashboard = buildDashboard({
  uid: "celery-pool-pool",
  title: "One pool",
  description: "Whether a pool keeps up, and why it has the size it has.",
  manyPools: false,
  rows: { Now: now, "Keeping up": keepingUp, Scaling: scaling, Workers: health },
});
