import type { Dashboard } from "@grafana/grafana-foundation-sdk/dashboard";
import { buildDashboard } from "./frame.ts";
import { figure, graph, list, type Panel } from "./panels.ts";
import { Queries } from "./queries.ts";

const q = new Queries({ manyPools: true });
const POOL = "{{namespace}}/{{pool}}";
const tasks = (state: string): string => q.gauge("queue_tasks", `state="${state}"`);
const replicas = (state: string): string => q.gauge("replicas", `state="${state}"`);
const POOL_URL =
  // biome-ignore lint/suspicious/noTemplateCurlyInString: Grafana fills these in
  "/d/celery-pool-pool?var-namespace=${__data.fields.namespace}&var-pool=${__data.fields.pool}&${datasource:queryparam}&${__url_time_range}";

const now: Panel[] = [
  figure({
    title: "Pools",
    description: "Pools that the operator manages, asleep or awake.",
    unit: "short",
    expr: `count(${q.gauge("max_replicas")})`,
  }),
  figure({
    title: "Pools not ready",
    description: "Pools whose Ready condition is false. `kubectl describe cwp` says why. A sleeping pool is ready.",
    unit: "short",
    expr: `sum(1 - ${q.gauge("ready")})`,
    badFrom: 1,
  }),
  figure({
    title: "Ready pods",
    description: "Worker pods that are taking tasks.",
    unit: "short",
    expr: `sum(${replicas("ready")})`,
  }),
  figure({
    title: "Waiting tasks",
    description: "Tasks that are due and that no worker has taken.",
    unit: "short",
    expr: `sum(${tasks("ready")})`,
  }),
  figure({
    title: "Running tasks",
    description: "Tasks that a worker holds.",
    unit: "short",
    expr: `sum(${tasks("running")})`,
  }),
  figure({
    title: "Quarantined",
    description: "Messages that were set aside and wait for a person: see `celery-pool quarantine list`.",
    unit: "short",
    expr: `sum(${tasks("quarantined")})`,
    badFrom: 1,
  }),
  list({
    title: "Pools",
    description: "Each pool as it is now. Its name leads to its own dashboard.",
    unit: "short",
    by: ["namespace", "pool"],
    link: { title: "Open this pool", url: POOL_URL },
    columns: {
      "Ready pods": replicas("ready"),
      Desired: replicas("desired"),
      Max: q.gauge("max_replicas"),
      Waiting: tasks("ready"),
      Running: tasks("running"),
      Scheduled: tasks("scheduled"),
      Quarantined: tasks("quarantined"),
      Arrivals: [q.gauge("arrivals_per_second"), "ops"],
      "Task time": [q.gauge("learned_task_duration_seconds"), "s"],
    },
  }),
];

const overTime: Panel[] = [
  graph({
    title: "Waiting tasks",
    description: "The 20 longest backlogs at each moment.",
    unit: "short",
    series: { [POOL]: `topk(20, ${tasks("ready")})` },
  }),
  graph({
    title: "Pods",
    description: "Pods that cost money: starting, ready and draining. The 20 largest pools at each moment.",
    unit: "short",
    style: "stacked",
    series: {
      [POOL]: `topk(20, sum by (namespace, pool) (${q.gauge("replicas", 'state!="desired"', "namespace, pool, state")}))`,
    },
  }),
  graph({
    title: "Wait against target",
    description: "The 95th percentile of the wait as a share of targetWait. Above 100% a pool misses its target.",
    unit: "percentunit",
    series: {
      [POOL]: `${q.quantile(0.95, "task_wait_seconds", "namespace, pool")} / ${q.gauge("target_wait_seconds")}`,
    },
  }),
  graph({
    title: "Broker errors",
    description: "Failed readings of a pool's queues. While they last, its count is held.",
    unit: "ops",
    series: { [POOL]: `topk(20, ${q.rate("broker_errors_total", "namespace, pool")})` },
  }),
];

const operator: Panel[] = [
  graph({
    title: "Leader",
    description: "1 for the replica that leads. With none, no pool is scaled.",
    unit: "short",
    width: 8,
    style: "stacked",
    series: { "{{pod}}": "max by (pod) (celery_pool_operator_leader)" },
  }),
  graph({
    title: "Reconcile time",
    description: "One pool's round of observe, decide, apply and report. It runs every second.",
    unit: "s",
    width: 8,
    series: Object.fromEntries(
      [50, 99].map((percent) => [
        `p${percent}`,
        `histogram_quantile(${percent / 100}, sum by (le) (rate(celery_pool_reconcile_duration_seconds_bucket[$__rate_interval])))`,
      ]),
    ),
  }),
  graph({
    title: "Kubernetes API requests",
    description: "By method and status. 403 means missing rights, and 429 that the API server is throttling.",
    unit: "ops",
    width: 8,
    series: {
      "{{method}} {{code}}": "sum by (method, code) (rate(celery_pool_operator_api_requests_total[$__rate_interval]))",
    },
  }),
];

export const allPools: Dashboard = buildDashboard({
  uid: "celery-pool-all",
  title: "All pools",
  description: "Which pool needs attention, and whether the operator is well.",
  manyPools: true,
  rows: { Now: now, "Over time": overTime, Operator: operator },
});
