// The main job, as the README tells it: helm install, kubectl apply, and tasks from Python.
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { runCli } from "../support/cli.ts";
import { makeKeys } from "../support/keys.ts";
import { spawnPython, startPython } from "../support/python.ts";
import { BROKER_NAMES, newBroker } from "./support/brokers.ts";
import { installChart, OPERATOR_PODS, operatorRequests } from "./support/chart.ts";
import { applySecrets, PYTHON_EXAMPLE, podsOf, TYPESCRIPT_EXAMPLE, untilAsleep } from "./support/examples.ts";
import { eventually, fetchFromPod } from "./support/kubectl.ts";
import { createNamespace, type Namespace } from "./support/namespace.ts";

let system: Namespace;

beforeAll(async () => {
  system = await createNamespace("operator");
  await installChart(system);
});

test.concurrent.for(BROKER_NAMES)("a TypeScript pool wakes for signed tasks and sleeps again, on %s", async (name) => {
  const [namespace, broker] = await Promise.all([createNamespace(name), newBroker(name)]);
  const env = await applySecrets(namespace, broker, "reports");
  await namespace.kubectl("apply", "-f", TYPESCRIPT_EXAMPLE);
  await untilAsleep(namespace, "reports");

  const forger = startPython({ env: { ...broker.env, CELERY_POOL_SIGNING_KEY: makeKeys().privateFile } });
  await forger.run("None");
  const sender = spawnPython([join(TYPESCRIPT_EXAMPLE, "send.py")], { env });
  await eventually("several pods", async () => (await namespace.list("pods", podsOf("reports"))).length > 1);
  await forger.run("forged = app.send_task('reports.statement', ['mallory', [1]], queue='reports')");

  await eventually("a pod's metrics to show finished tasks", async () => {
    const pods = await namespace.readyPods(podsOf("reports"));
    const metrics = await Promise.all(pods.map((pod) => fetchFromPod(pod).catch(() => "")));
    return /^celery_pool_tasks_total\{.*state="success".*\} [1-9]/m.test(metrics.join(""));
  });
  const { code, stdout, stderr } = await sender.finished();
  expect(code, stderr).toBe(0);
  expect(stdout.trim().split("\n")).toEqual(Array.from({ length: 60 }, (_, n) => `customer-${n} ${n + 100}`));

  await untilAsleep(namespace, "reports");
  expect(await forger.run("forged.state")).toBe("PENDING");
  const quarantine = await runCli(["quarantine", "list", "--queue", "reports", "--json"], env);
  expect(JSON.parse(quarantine.stdout)).toMatchObject([{ reason: "unknown_key" }]);

  const [operator = {}] = await system.readyPods(OPERATOR_PODS);
  const series = (await fetchFromPod(operator)).split("\n").filter((line) => line.includes(`"${namespace.name}"`));
  expect(series).toContainEqual(expect.stringMatching(/^celery_pool_queue_tasks\{.*"quarantined".*\} 1$/));
  expect(series).toContainEqual(expect.stringMatching(/^celery_pool_replicas\{.*"desired".*\} 0$/));
});

test.concurrent("an adopted Python Deployment is put to sleep, woken, and handed back", async () => {
  const [namespace, broker] = await Promise.all([createNamespace("python"), newBroker("redis")]);
  await namespace.applySecret("celery", broker.secret);
  await namespace.kubectl("apply", "-f", PYTHON_EXAMPLE);
  await untilAsleep(namespace, "billing", "app=billing-workers");

  const { code, stdout, stderr } = await spawnPython([join(PYTHON_EXAMPLE, "billing.py")], broker).finished();
  expect(code, stderr).toBe(0);
  expect(stdout.trim().split("\n").map(Number)).toEqual(Array.from({ length: 20 }, (_, n) => 120 * n));

  await namespace.kubectl("delete", "cwp", "billing");
  expect((await namespace.get("deployment", "billing-workers")).spec.replicas).toBeGreaterThan(0);
});

test("the chart's rights were enough for all of that", () => {
  const requests = operatorRequests(system);
  expect(requests.length).toBeGreaterThan(0);
  expect(requests.filter(({ responseStatus }) => responseStatus?.code === 403)).toEqual([]);
});
