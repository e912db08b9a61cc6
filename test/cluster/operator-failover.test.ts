// Two replicas of the operator, while first their leader and then the API server are killed.
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { CONTAINERD_SOCKET } from "../../scripts/cluster/layout.ts";
import { restart } from "../../scripts/cluster/lifecycle.ts";
import { run } from "../../scripts/cluster/run.ts";
import { newBroker } from "./support/brokers.ts";
import { installChart, OPERATOR_PODS, operatorRequests } from "./support/chart.ts";
import { fetchFromPod, type KubeObject } from "./support/kubectl.ts";
import { createNamespace, type Namespace } from "./support/namespace.ts";
import { NOWHERE, TestPool } from "./support/pools.ts";

let namespace: Namespace;
let pool: TestPool;
let url: string;

beforeAll(async () => {
  [namespace, { url }] = await Promise.all([createNamespace("failover"), newBroker("redis")]);
  await installChart(namespace, { watchNamespaces: [namespace.name], replicaCount: 2 });
  pool = await TestPool.prepare(namespace, url);
});

const lease = async (): Promise<KubeObject> => (await namespace.list("leases"))[0]?.spec;

test("when the leader is killed another takes over, and neither flaps nor forgets", async () => {
  await pool.own({ concurrency: 4, scaling: { targetWait: "10s", scaleDownDelay: "1h", maxReplicas: 1 } });
  onTestFinished(async () => {
    await namespace.kubectl("delete", "cwp", pool.name);
    pool.gate.release("afterwards");
  });
  for (const task of [1, 2, 3, 4]) await pool.send(`task-${task}`, 2);
  await pool.untilStatus(({ learned, queue }) => learned.taskSeconds > 1 && queue.ready + queue.running === 0);
  const { generation } = (await pool.get("deployments"))?.metadata ?? {};

  const operators = await namespace.readyPods(OPERATOR_PODS);
  const { holderIdentity } = await lease();
  const leads = ({ metadata }: KubeObject) => holderIdentity.startsWith(`${metadata.name}_`);
  for (const pod of operators)
    expect(await fetchFromPod(pod)).toContain(`celery_pool_operator_leader ${Number(leads(pod))}`);
  const container = operators.find(leads)?.status.containerStatuses[0].containerID.split("//")[1];
  await run([
    "ctr",
    "--address",
    CONTAINERD_SOCKET,
    "--namespace",
    "k8s.io",
    "tasks",
    "kill",
    "--signal",
    "SIGKILL",
    container,
  ]);
  const last = await lease();
  const { learned } = await pool.untilStatus(() => true);
  const next = await pool.until("another leader", () =>
    lease().then((now) => now.holderIdentity !== holderIdentity && now),
  );
  expect(Date.parse(next.acquireTime) - Date.parse(last.renewTime)).toBeGreaterThanOrEqual(12_000);

  // Before any task runs, since that would teach it something new.
  await pool.patch("celeryworkerpools", { spec: { scaling: { scaleDownDelay: "2h" } } });
  const status = await pool.untilStatus(({ observedGeneration }) => observedGeneration === 2);
  expect(status.learned.taskSeconds).toBe(learned.taskSeconds);
  await pool.occupy("afterwards");
  await pool.untilStatus(({ queue }) => queue.running === 1);
  // The one change is the note of the pool's new generation.
  expect((await pool.get("deployments"))?.metadata.generation).toBe(generation + 1);
});

test("after a restart of the API server the same processes see new pools, and then write nothing while nothing changes", async () => {
  const restarts = async () =>
    (await namespace.list("pods", OPERATOR_PODS)).map(({ status }) => status.containerStatuses[0].restartCount);
  const before = await restarts();
  await restart("kube-apiserver");
  const later = await pool.until("the API server", () => TestPool.prepare(namespace, url));
  await later.own({ worker: { podTemplate: { spec: NOWHERE } } });
  await later.untilCondition("Ready", "True");
  await later.patch("celeryworkerpools", { spec: { scaling: { maxReplicas: 7 } } });
  await later.untilStatus(({ observedGeneration }) => observedGeneration === 2);
  expect(await restarts()).toEqual(before);

  // Seven renewals of the Lease span more than the ten seconds between two writes of counts.
  const writes = () => operatorRequests(namespace).filter(({ verb }) => !["get", "list", "watch"].includes(verb));
  await later.until("a quiet spell", () =>
    writes()
      .slice(-7)
      .every(({ objectRef }) => objectRef.resource === "leases"),
  );
});
