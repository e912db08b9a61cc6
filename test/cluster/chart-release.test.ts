// One release through its life: install, upgrade, uninstall. Each test goes on from the one before.
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { ROOT } from "../../scripts/setup/paths.ts";
import { startPython } from "../support/python.ts";
import { tempDir } from "../support/scratch.ts";
import { newBroker } from "./support/brokers.ts";
import { CHART, CRD, installChart, OPERATOR_PODS, operatorRequests } from "./support/chart.ts";
import { applySecrets, podsOf, TYPESCRIPT_EXAMPLE } from "./support/examples.ts";
import { eventually, helm, kubectl } from "./support/kubectl.ts";
import { createNamespace, type Namespace } from "./support/namespace.ts";

let system: Namespace;
let tenant: Namespace;
let values: object;
let notes: string;
let env: Record<string, string>;

async function workerState() {
  const [{ spec }, pods] = await Promise.all([
    tenant.get("deployment", "reports"),
    tenant.list("pods", podsOf("reports")),
  ]);
  const states = pods.map((pod) => [
    pod.metadata.uid,
    pod.metadata.deletionTimestamp,
    pod.status.containerStatuses[0].restartCount,
  ]);
  return { spec, states };
}

/** Today's chart as an earlier release might have been: its CRD has no `suspend`, and its pods another label. */
function olderChart(): string {
  const folder = tempDir();
  cpSync(CHART, folder, { recursive: true });
  const edit = (file: string, from: RegExp, to: string) =>
    writeFileSync(join(folder, file), readFileSync(join(folder, file), "utf8").replace(from, to));
  edit("templates/crd.yaml", /^( +)suspend:\n(\1 .*\n)+/m, "");
  edit("Chart.yaml", /^version: .*/m, "version: 0.0.1");
  return folder;
}

const specFields = async () =>
  (await system.get("crd", CRD)).spec.versions[0].schema.openAPIV3Schema.properties.spec.properties;

beforeAll(async () => {
  [system, tenant] = await Promise.all([createNamespace("operator"), createNamespace("tenant")]);
  const on = { enabled: true };
  values = { watchNamespaces: [tenant.name], replicaCount: 2, networkPolicy: on, podDisruptionBudget: on };
  notes = await installChart(system, values, olderChart());
  env = await applySecrets(tenant, await newBroker("redis"), "reports");
  await tenant.kubectl("apply", "-f", TYPESCRIPT_EXAMPLE);
  await tenant.patch("cwp", "reports", { spec: { scaling: { minReplicas: 1 } } });
  await eventually("a worker", async () => (await tenant.readyPods(podsOf("reports"))).length === 1);
});

test("the operator's pods run where the restricted Pod Security level is enforced", async () => {
  const { metadata } = await system.get("namespace", system.name);
  expect(metadata.labels["pod-security.kubernetes.io/enforce"]).toBe("restricted");
  expect(await system.readyPods(OPERATOR_PODS)).toHaveLength(2);
  await eventually(
    "the budget to count them",
    async () => (await system.get("pdb", "celery-pool")).status.currentHealthy === 2,
  );
});

test("the notes say what to do next, in the watched namespace", () => {
  expect(notes).toContain(`kubectl -n ${tenant.name} apply -f pool.yaml`);
});

test("a namespaced operator can read a Secret by name there, and little else", async () => {
  const as = `--as=system:serviceaccount:${system.name}:celery-pool`;
  const can = (request: string) =>
    kubectl("auth", "can-i", as, ...request.split(" ")).then(
      () => true,
      (error) => (/^no\b/m.test(error.message) ? false : Promise.reject(error)),
    );
  const refused = [
    `list secrets -n ${tenant.name}`,
    `delete deployments -n ${tenant.name}`,
    `create pods -n ${tenant.name}`,
    `create pods --subresource=exec -n ${tenant.name}`,
    `get secrets -n ${system.name}`,
    `update leases/another -n ${system.name}`,
    "list celeryworkerpools --all-namespaces",
  ];
  expect(await can(`get secrets -n ${tenant.name}`)).toBe(true);
  for (const request of refused) expect(await can(request), request).toBe(false);
});

test("an upgrade updates the CRD and the operator, and disturbs no pool", async () => {
  const before = await workerState();
  const oldPods = (await system.list("pods", OPERATOR_PODS)).map((pod) => pod.metadata.name);
  expect(await specFields()).not.toHaveProperty("suspend");

  await helm("upgrade", "celery-pool", CHART, "--namespace", system.name, "--reuse-values", "--wait");
  expect(await specFields()).toHaveProperty("suspend");
  await eventually("a new operator to lead", async () => {
    const { holderIdentity } = (await system.get("lease", "celery-pool")).spec;
    return holderIdentity && !oldPods.some((name) => holderIdentity.startsWith(name));
  });
  await tenant.patch("cwp", "reports", { spec: { scaling: { maxReplicas: 3 } } });
  await eventually("it to see the pool", async () => {
    const { metadata, status } = await tenant.get("cwp", "reports");
    return status.observedGeneration === metadata.generation;
  });

  expect(await workerState()).toEqual(before);
  expect(operatorRequests(system).filter(({ responseStatus }) => responseStatus?.code === 403)).toEqual([]);
});

test("an uninstall keeps the CRD and the pools, whose pods work on", async () => {
  const before = await workerState();
  await helm("uninstall", "celery-pool", "--namespace", system.name, "--wait");
  await eventually("the operator to go", async () => (await system.list("pods")).length === 0);

  expect((await tenant.get("cwp", "reports")).metadata.deletionTimestamp).toBeUndefined();
  expect(await workerState()).toEqual(before);
  const send = "app.send_task('reports.statement', ['ada', [1, 2]], queue='reports').get(timeout=60)";
  expect(await startPython({ env }).run(send)).toEqual({ customer: "ada", totalCents: 3 });
});

test("crds/ works with kubectl alone, and explains itself", async () => {
  await kubectl("delete", "crd", CRD);
  await kubectl("apply", "-f", join(ROOT, "crds"));
  const explained = await eventually("the schema to be published", () => kubectl("explain", "cwp.spec.scaling"));
  expect(explained).toMatch(/targetWait\s.*\n\s+How long a task should wait/);
  await tenant.kubectl("apply", "-f", TYPESCRIPT_EXAMPLE);
});
