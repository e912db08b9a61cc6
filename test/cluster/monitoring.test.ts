// The chart's dashboards and alerts against a real Prometheus that scrapes a real run. The tests go on from each other.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { run } from "../../scripts/cluster/run.ts";
import { ROOT } from "../../scripts/setup/paths.ts";
import { startPython } from "../support/python.ts";
import { newBroker } from "./support/brokers.ts";
import { installChart, OPERATOR_PODS, renderChart } from "./support/chart.ts";
import { applySecrets, podsOf, untilAsleep } from "./support/examples.ts";
import { buildTaskImage } from "./support/images.ts";
import { eventually, fetchFromPod, type KubeObject } from "./support/kubectl.ts";
import { createNamespace, type Namespace } from "./support/namespace.ts";
import { startPrometheus } from "./support/prometheus.ts";

const TASKS = `
import { setTimeout as sleep } from "node:timers/promises";
import { Celery, currentTask } from "celery-pool";
export const app = new Celery();
app.task("work", () => sleep(300));
app.task("fail", () => { throw new Error("as asked"); });
app.task("retry", () => currentTask().retries > 0 || currentTask().retry({ countdown: 0 }));
`;

let system: Namespace;
let tenant: Namespace;
let chart: KubeObject[];
let prometheus: Awaited<ReturnType<typeof startPrometheus>>;
let env: Record<string, string>;
let endpoints: string[];
const started = Date.now();

function pool(name: string, image: string, mode = "Enforce") {
  const spec = {
    queues: [name],
    concurrency: 2,
    broker: { secretKeyRef: { name: "celery", key: "broker-url" } },
    worker: { image, app: "tasks.ts" },
    signing: { mode, trustedKeysSecret: "producers", signingKeySecret: "busy" },
    scaling: { maxReplicas: 1, targetWait: "2s", scaleDownDelay: "10m" },
  };
  return { apiVersion: "celerypool.dev/v1alpha1", kind: "CeleryWorkerPool", metadata: { name }, spec };
}

const dashboards = (): KubeObject[] =>
  Object.values<string>(chart.find(({ kind }) => kind === "ConfigMap")?.data).map((text) => JSON.parse(text));

/** As Grafana would fill in the variables, with the busy pool picked, or "All" where several may be. */
function fill(expr: string): string {
  const values = { namespace: tenant.name, pool: "busy", __rate_interval: "20s", __range: "1h" };
  return Object.entries(values).reduce(
    (text, [name, value]) => text.replaceAll(`$${name}`, value),
    expr.replace(/=~"\$\w+"/g, '=~".+"'),
  );
}

async function hasData({ expr, instant }: KubeObject): Promise<boolean> {
  const range = { query: fill(expr), start: String(started / 1000), end: String(Date.now() / 1000), step: "2" };
  const series = instant ? await prometheus.query(fill(expr)) : (await prometheus.api("query_range", range)).result;
  const samples = series.flatMap(({ value, values }: KubeObject) => values ?? [value]);
  return samples.some(([, value]: string[]) => Number.isFinite(Number(value)));
}

beforeAll(async () => {
  [system, tenant] = await Promise.all([createNamespace("operator"), createNamespace("tenant")]);
  const values = { watchNamespaces: [tenant.name] };
  const [image] = await Promise.all([buildTaskImage("worker", { "tasks.ts": TASKS }), installChart(system, values)]);
  chart = await renderChart(
    { ...values, podMonitor: { enabled: true }, prometheusRule: { enabled: true } },
    system.name,
  );
  prometheus = await startPrometheus(chart);
  env = await applySecrets(tenant, await newBroker("redis"), "busy");
  await tenant.apply(pool("busy", image), pool("audited", image, "Audit"), pool("asleep", image));
  await untilAsleep(tenant, "asleep");
  const quarantine = 'celery_pool_queue_tasks{pool="busy", state="quarantined"}';
  await eventually("a scrape from before the run", async () => (await prometheus.query(quarantine)).length);

  const [signed, unsigned] = [startPython({ env }), startPython({ env: { CELERY_BROKER_URL: env.CELERY_BROKER_URL } })];
  await unsigned.run("for queue in ['busy', 'audited']: app.send_task('work', queue=queue)");
  await signed.run("app.send_task('work', queue='busy', countdown=3600)");
  await eventually(
    "a worker to be scraped",
    async () => (await prometheus.query('celery_pool_tasks_total{pool="busy"}')).length,
  );
  await signed.run("for name in ['work'] * 80 + ['fail', 'retry'] * 8: app.send_task(name, queue='busy')");
  await eventually(
    "the tasks to end",
    async () => (await prometheus.query('celery_pool_tasks_total{state="retry"} >= 8')).length,
  );
  const pods = [...(await system.readyPods(OPERATOR_PODS)), ...(await tenant.readyPods(podsOf("busy")))];
  endpoints = await Promise.all(pods.map((pod) => fetchFromPod(pod)));
});

test("promtool finds no fault in the operator's metrics or the worker's", async () => {
  expect(endpoints).toHaveLength(2);
  for (const input of endpoints) expect(await run(["promtool", "check", "metrics"], { input })).toBe("");
});

test("the manual lists exactly the metrics that they serve", () => {
  const served = new Set(endpoints.join("").match(/(?<=^# TYPE )\S+/gm));
  const listed = new Set(readFileSync(join(ROOT, "docs/operations.md"), "utf8").match(/(?<=^\| `)celery_pool_\w+/gm));
  expect([...listed].sort()).toEqual([...served].sort());
});

test("every query of every panel gives data", async () => {
  const queries = dashboards().flatMap(({ title, panels }) =>
    panels.flatMap((panel: KubeObject) =>
      (panel.targets ?? []).map((each: KubeObject) => ({
        ...each,
        where: `${title} / ${panel.title} / ${each.refId}`,
      })),
    ),
  );
  expect(queries.length).toBeGreaterThan(50);
  const empty = async () => {
    const found = await Promise.all(queries.map(hasData));
    return queries.filter((_, index) => !found[index]).map(({ where }) => where);
  };
  await expect.poll(empty, { timeout: 30_000, interval: 2000 }).toEqual([]);
});

test("the pickers offer the pool's own namespace, and sleeping pools too", async () => {
  for (const { templating } of dashboards()) {
    const offered = templating.list.slice(1).map(({ query }: KubeObject) => {
      const [, series = "", label] = /^label_values\((.*), (\w+)\)$/.exec(query) ?? [];
      return prometheus.api(`label/${label}/values`, { "match[]": fill(series) });
    });
    expect(await Promise.all(offered)).toEqual([[tenant.name], ["asleep", "audited", "busy"]]);
  }
});

test("the run raised the alerts that it should, and the sleeping pool none", async () => {
  const raised = async (matchers: string) =>
    (await prometheus.query(`group by (alertname) (last_over_time(ALERTS{${matchers}}[1h]))`)).map(
      ({ metric }) => metric.alertname,
    );
  // Those that wait some minutes before they fire count here as soon as they are pending.
  const expected = ["BacklogAtMaxReplicas", "ForgedTasks", "HighFailureRate", "QuarantineGrowing"];
  await expect
    .poll(() => raised('pool="busy"'), { timeout: 30_000, interval: 1000 })
    .toEqual(expect.arrayContaining(expected.map((name) => `CeleryPool${name}`)));
  const { alerts } = await prometheus.api("alerts");
  expect(alerts.filter(({ labels }: KubeObject) => labels.pool !== "busy")).toEqual([]);
});

test("every metric that an alert reads exists", async () => {
  const rules = JSON.stringify(chart.find(({ kind }) => kind === "PrometheusRule"));
  const scraped = await prometheus.api("label/__name__/values");
  expect(scraped).toEqual(expect.arrayContaining([...new Set(rules.match(/celery_pool_\w+/g))]));
});

test("a pool's series go when it does", async () => {
  const series = () => prometheus.query('{pool="asleep"}');
  expect(await series()).not.toEqual([]);
  await tenant.kubectl("delete", "cwp", "asleep");
  await expect.poll(series, { timeout: 60_000, interval: 1000 }).toEqual([]);
});
