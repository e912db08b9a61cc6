import type { Dashboard } from "@grafana/grafana-foundation-sdk/dashboard";
import { buildDashboard } from "./frame.ts";
import { graph, list, type Panel } from "./panels.ts";
import { Queries } from "./queries.ts";

const q = new Queries({ manyPools: true });

const tasks: Panel[] = [
  list({
    title: "Tasks",
    description: "Each task over the chosen time. Counts are Prometheus's estimates, and miss a pod's last seconds.",
    unit: "short",
    by: ["task"],
    columns: {
      Runs: q.count("tasks_total", "task", undefined, "$__range"),
      Retries: q.count("tasks_total", "task", 'state="retry"', "$__range"),
      Failed: [q.failureShare("task", "$__range"), "percentunit"],
      "Median run time": [q.quantile(0.5, "task_duration_seconds", "task", "$__range"), "s"],
      "p95 run time": [q.quantile(0.95, "task_duration_seconds", "task", "$__range"), "s"],
    },
  }),
  graph({
    title: "Outcomes",
    description: "How runs ended.",
    unit: "ops",
    style: "stacked",
    series: { "{{state}}": q.rate("tasks_total", "state") },
  }),
  graph({
    title: "Failure rate",
    description: "Failures as a share of the tasks that ended. A retry is not an end.",
    unit: "percentunit",
    series: { "{{task}}": q.failureShare("task") },
  }),
  graph({
    title: "Run time",
    description: "The 95th percentile, by task.",
    unit: "s",
    width: 8,
    series: { "{{task}}": q.quantile(0.95, "task_duration_seconds", "task") },
  }),
  graph({
    title: "Wait",
    description: "The 95th percentile from when a signed or delayed task was due until it started, by queue.",
    unit: "s",
    width: 8,
    series: { "{{queue}}": q.quantile(0.95, "task_wait_seconds", "queue") },
  }),
  graph({
    title: "Retries and redeliveries",
    description:
      "A task asks for a retry. A redelivery means that a worker died, or lost the broker, while it held one.",
    unit: "ops",
    width: 8,
    series: { retries: q.rate("tasks_total", "", 'state="retry"'), redeliveries: q.rate("redeliveries_total", "") },
  }),
];

const signing: Panel[] = [
  graph({
    title: "Signatures by key",
    description:
      "Which keys are in use. An old key can be removed once its line stays at zero and the queues have drained.",
    unit: "ops",
    style: "stacked",
    series: { "{{key}}": q.rate("signatures_total", "key") },
  }),
  graph({
    title: "Refusals by reason",
    description: "Messages that workers sent to quarantine instead of running them.",
    unit: "short",
    style: "bars",
    series: { "{{reason}}": `${q.count("messages_quarantined_total", "reason")} > 0` },
  }),
  graph({
    title: "What Enforce would refuse",
    description: "Messages that ran only because their pool is in Audit mode. Enforce is safe once this stays empty.",
    unit: "short",
    style: "bars",
    series: { "{{pool}}: {{reason}}": `${q.count("audit_objections_total", "pool, reason")} > 0` },
  }),
  graph({
    title: "Quarantine",
    description: "Messages in quarantine, as the operator reads them from the broker, also while a pool sleeps.",
    unit: "short",
    series: { "{{namespace}}/{{pool}}": `topk(20, ${q.gauge("queue_tasks", 'state="quarantined"')})` },
  }),
];

export const tasksAndSigning: Dashboard = buildDashboard({
  uid: "celery-pool-tasks",
  title: "Tasks and signing",
  description: "Which task is slow or failing, and what was refused. From celery-pool's own workers.",
  manyPools: true,
  rows: { Tasks: tasks, Signing: signing },
});
