// Pools of our own workers, under tasks that tell the test when they are cut short.
import { beforeAll, describe, expect, test } from "vitest";
import { NODE_ADDRESS } from "../../scripts/cluster/layout.ts";
import { uniqueName } from "../support/scratch.ts";
import { BROKER_NAMES, newBroker, redisCli } from "./support/brokers.ts";
import { installChart, operatorRequests } from "./support/chart.ts";
import { createNamespace, type Namespace } from "./support/namespace.ts";
import { TestPool } from "./support/pools.ts";

let namespace: Namespace;

beforeAll(async () => {
  namespace = await createNamespace("scaling");
  await installChart(namespace, { watchNamespaces: [namespace.name] });
});

const prepare = async (broker: (typeof BROKER_NAMES)[number]) =>
  TestPool.prepare(namespace, (await newBroker(broker)).url);

describe.concurrent("a pool with worker", { timeout: 600_000 }, () => {
  test.for(BROKER_NAMES)(
    "on %s interrupts no task in twenty rounds and a rolling update (keda#2901)",
    async (broker) => {
      const pool = await prepare(broker);
      const { gate } = pool;
      await pool.own({ concurrency: 4, scaling: { tasksPerReplica: 4, maxReplicas: 2 } });
      await pool.occupy("longest");
      for (let round = 0; round < 20; round++) {
        const burst = [1, 2, 3, 4].map((task) => `burst-${round}-${task}`);
        await pool.occupy(...burst);
        await pool.untilReplicas(2);
        // These are still running, in both pods, when the count falls.
        await pool.send(`long-${round}`, 5);
        for (const task of [1, 2, 3]) await pool.send(`short-${round}-${task}`, 0.1);
        gate.release(...burst);
        await pool.untilReplicas(1);
        if (round !== 18) continue;
        const before = await pool.livePods();
        await pool.patch("celeryworkerpools", { spec: { worker: { env: [{ name: "RELEASE", value: "2" }] } } });
        await pool.until(
          "the rolling update",
          async () => !(await pool.livePods()).some((pod) => before.includes(pod)),
        );
        await pool.occupy("after-update");
      }
      expect(gate.running.has("longest")).toBe(true);
      gate.release("longest", "after-update");
      await pool.until("the last pod to go", async () => (await pool.pods()).length === 0);
      expect(gate.interrupted).toEqual([]);
      expect([gate.started.length, new Set(gate.finished).size]).toEqual([162, 162]);
    },
  );

  test.for(BROKER_NAMES)(
    "on %s removes the idle pod, though it is the older, with one write of a cost (keda#6719, kubernetes#126138, airflow-helm#339)",
    async (broker) => {
      const pool = await prepare(broker);
      const keep = (minReplicas: number) => pool.patch("celeryworkerpools", { spec: { scaling: { minReplicas } } });
      await pool.own({ scaling: { minReplicas: 1, maxReplicas: 2 } });
      await pool.occupy("first");
      await keep(2);
      await pool.occupy("second");
      const [older, newer] = ["first", "second"].map((id) => pool.gate.running.get(id)?.pod);
      await pool.untilStatus(({ readyReplicas, queue }) => readyReplicas === 2 && queue.running === 2);
      pool.gate.release("first");
      await pool.untilStatus(({ readyReplicas, queue }) => readyReplicas === 2 && queue.running === 1);
      await keep(0);
      await pool.until("one pod to go", async () => (await pool.pods()).length === 1);
      expect(await pool.livePods()).toEqual([newer]);
      const patched = operatorRequests(namespace).filter(
        ({ verb, objectRef }) => verb === "patch" && objectRef.resource === "pods",
      );
      expect(patched.map(({ objectRef }) => objectRef.name).filter((name) => name.startsWith(pool.name))).toEqual([
        older,
      ]);
      pool.gate.release("second");
    },
  );

  test("stays awake for tasks too short to be seen waiting, and says how long it keeps its pod (temporal#547, keda#6844)", async () => {
    const pool = await prepare("rabbitmq");
    await pool.own({ concurrency: 8, scaling: { targetWait: "10s", scaleDownDelay: "15s", maxReplicas: 1 } });
    await pool.occupy("first");
    pool.gate.release("first");
    for (let task = 0, end = Date.now() + 25_000; Date.now() < end; task++) {
      await pool.send(`short-${task}`, 0);
      await pool.until("the task", () => pool.gate.finished.includes(`short-${task}`));
    }
    expect(await pool.scalings()).toEqual(["0 to 1"]);
    await pool.occupy("last");
    await pool.patch("celeryworkerpools", {
      spec: { scaling: { scaleDownDelay: "1h", targetWait: null, tasksPerReplica: 8 } },
    });
    await pool.untilStatus(({ observedGeneration }) => observedGeneration === 2);
    pool.gate.release("last");
    const { message } = await pool.untilStatus(({ reason }) => reason === "ScaleDownDelay");
    expect(message).toMatch(/until \d\d:\d\d:\d\d UTC/);
    await pool.patch("celeryworkerpools", { spec: { scaling: { scaleDownDelay: "1s" } } });
    expect(
      (await pool.untilStatus(({ desiredReplicas }) => desiredReplicas === 0)).learned.taskSeconds,
    ).toBeGreaterThan(0);
  });

  test("stops a pod that is removed while its process is still loading", async () => {
    const pool = await prepare("redis");
    const hang = `data:text/javascript,await(fetch("${pool.gate.url("loading")}"))`;
    await pool.own({
      worker: { env: [{ name: "NODE_OPTIONS", value: `--import=${hang.replaceAll('"', "%22")}` }] },
      scaling: { minReplicas: 1 },
    });
    await pool.until("it to be loading", () => pool.gate.running.has("loading"));
    await pool.patch("celeryworkerpools", { spec: { scaling: { minReplicas: 0 } } });
    await pool.until("the pod to go", async () => (await pool.pods()).length === 0);
  });

  test("follows a changed password, in the operator and in the pods (keda#7640)", async () => {
    const { url } = await newBroker("redis");
    const [before, after] = [uniqueName("user"), uniqueName("user")];
    const urlFor = (user: string) => `redis://${user}:${user}-password@${NODE_ADDRESS}${new URL(url).pathname}`;
    for (const user of [before, after])
      await redisCli(url, "acl", "setuser", user, "on", `>${user}-password`, "~*", "&*", "+@all");
    const pool = await TestPool.prepare(namespace, url);
    await pool.patch("secrets", { stringData: { url: urlFor(before) } });
    await pool.own({ scaling: { minReplicas: 1, maxReplicas: 1 } });
    await pool.untilStatus(({ readyReplicas }) => readyReplicas === 1);
    const [old] = await pool.livePods();

    await redisCli(url, "acl", "deluser", before);
    await pool.patch("secrets", { stringData: { url: urlFor(after) } });
    await pool.occupy("task");
    expect(pool.gate.running.get("task")?.pod).not.toBe(old);
    await pool.untilStatus(({ queue }) => queue.running === 1);
    pool.gate.release("task");
  });
});
