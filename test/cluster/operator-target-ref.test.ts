// Deployments of unmodified Python Celery workers, with Kubernetes' usual grace period of 30 s or less.
import { beforeAll, describe, expect, test } from "vitest";
import { DRAIN_RECORD } from "../../operator/kubernetes/objects.ts";
import { cleanUp } from "../support/cleanup.ts";
import { type BROKER_NAMES, newBroker } from "./support/brokers.ts";
import { installChart, operatorRequests } from "./support/chart.ts";
import { createNamespace, type Namespace } from "./support/namespace.ts";
import { NOWHERE, TestPool } from "./support/pools.ts";

let namespace: Namespace;
const LATE = { task_acks_late: true, worker_prefetch_multiplier: 1 };

beforeAll(async () => {
  namespace = await createNamespace("target-ref");
  await installChart(namespace, { watchNamespaces: [namespace.name] });
  // Their finalizers need the operator, so they go before it does.
  cleanUp(() => namespace.kubectl("delete", "cwp", "--all"));
});

const prepare = async (broker: (typeof BROKER_NAMES)[number]) =>
  TestPool.prepare(namespace, (await newBroker(broker)).url);
const drainingPods = async (pool: TestPool) =>
  (await pool.pods()).filter(({ metadata }) => metadata.annotations?.[DRAIN_RECORD]);

/** Two pods, each in the middle of a task. A worker may prefetch, so tasks are sent until the second pod has one. */
async function occupyTwoPods(pool: TestPool) {
  await pool.occupy("first");
  for (let task = 0; pool.gate.running.size < 2; task++) {
    await pool.send(`more-${task}`);
    await pool.untilStatus(({ queue }) => pool.gate.running.size === 2 || queue.ready + queue.running >= task + 2);
    if ((await pool.replicas()) === 2) await pool.until("the second pod's task", () => pool.gate.running.size === 2);
  }
}

describe.concurrent("a pool with targetRef", () => {
  test.for([
    ["redis", "early", {}],
    ["redis", "late", LATE],
    ["rabbitmq", "early", {}],
    ["rabbitmq", "late", LATE],
  ] as const)(
    "on %s with %s acks removes a pod only once it is empty, even one that SIGTERM cannot reach (keda#356, superset#33513)",
    async ([broker, , config]) => {
      const pool = await prepare(broker);
      const { gate } = pool;
      await pool.deployPython({
        config: { worker_prefetch_multiplier: 1, ...config },
        wrapped: true,
        pod: { terminationGracePeriodSeconds: 2 },
      });
      await pool.adopt({ scaling: { maxReplicas: 2 } });
      await occupyTwoPods(pool);

      await pool.patch("celeryworkerpools", { spec: { scaling: { maxReplicas: 1 } } });
      const [draining] = await pool.until(
        "a pod to drain",
        async () => (await drainingPods(pool)).length > 0 && drainingPods(pool),
      );
      await pool.untilStatus(
        ({ drainingReplicas, desiredReplicas }) => drainingReplicas === 1 && desiredReplicas === 1,
      );
      expect(await pool.livePods()).toHaveLength(2);
      const releaseIn = (inPod: (name: string) => boolean) =>
        gate.release(...[...gate.running].filter(([, { pod }]) => inPod(pod)).map(([id]) => id));
      await pool.until("the drained pod to go", async () => {
        releaseIn((name) => name === draining.metadata.name);
        return (await pool.pods()).length === 1;
      });
      expect(await pool.livePods()).not.toContain(draining.metadata.name);
      expect(gate.running.size).toBe(1);

      await pool.until("the last pod to go", async () => {
        releaseIn(() => true);
        return (await pool.pods()).length === 0;
      });
      expect(gate.interrupted).toEqual([]);
      expect(gate.finished.toSorted()).toEqual([...new Set(gate.started)].sort());
    },
  );

  test("keeps one pod for a task with a countdown, and warns of prefetched ones (openedx#32811, ol-infrastructure#5598)", async () => {
    const pool = await prepare("rabbitmq");
    await pool.deployPython();
    await pool.adopt({ scaling: { tasksPerReplica: 10 } });
    await pool.send("later", 0, { countdown: 3600 });
    await pool.occupy("running");
    await Promise.all([pool.send("second", 0), pool.send("third", 0)]);
    expect(await pool.untilCondition("TasksPrefetched", "True")).toContain("worker_prefetch_multiplier");
    await pool.untilStatus(({ queue }) => queue.ready === 2 && queue.running === 1 && queue.scheduled === 1);
    pool.gate.release("running");
    expect(await pool.untilStatus(({ reason, queue }) => reason === "Scheduled" && queue.ready === 0)).toMatchObject({
      desiredReplicas: 1,
    });
    expect(await pool.scalings()).toEqual(["0 to 1"]);
  });

  test("runs again what a killed worker left unacknowledged, and then sleeps", async () => {
    const pool = await prepare("redis");
    await pool.deployPython({ config: LATE, wrapped: true, pod: { terminationGracePeriodSeconds: 1 } });
    await pool.adopt();
    await pool.occupy("task");
    await namespace.kubectl("delete", "pod", pool.gate.running.get("task")?.pod ?? "");
    await pool.until("the task to start again", () => pool.gate.started.length === 2);
    pool.gate.release("task");
    await pool.untilReplicas(0);
    expect(pool.gate).toMatchObject({ started: ["task", "task"], interrupted: ["task"], finished: ["task"] });
    expect((await pool.events()).map(({ reason }) => reason)).toContain("TasksRestored");
  });

  test("never removes a pod that it cannot ask, and says so", async () => {
    const pool = await prepare("redis");
    await pool.deployPython({ config: { worker_enable_remote_control: false }, flags: "--without-heartbeat" });
    await pool.adopt();
    await pool.send("task", 0);
    expect(await pool.untilCondition("DrainBlocked", "True", "WorkersSilent")).toContain((await pool.livePods())[0]);
    await pool.until("the task", () => pool.gate.finished.length === 1);
    expect(await pool.scalings()).toEqual(["0 to 1"]);
  });

  test("when deleted in the middle of a drain, with its Secret, leaves every pod consuming", async () => {
    const pool = await prepare("redis");
    await pool.deployPython({ config: LATE });
    await pool.adopt({ scaling: { maxReplicas: 2 } });
    await occupyTwoPods(pool);
    await pool.patch("celeryworkerpools", { spec: { scaling: { maxReplicas: 1 } } });
    await pool.untilStatus(({ drainingReplicas }) => drainingReplicas === 1);
    await namespace.kubectl("delete", `secret/${pool.name}`, `cwp/${pool.name}`);

    expect((await pool.pods()).map(({ metadata }) => metadata.annotations ?? {})).toEqual([{}, {}]);
    pool.gate.release(...pool.gate.running.keys());
    await pool.occupy("one", "two");
    pool.gate.release("one", "two");
  });

  test("yields to an autoscaler or an older pool, names them, and leaves one pod when deleted", async () => {
    const pool = await prepare("redis");
    await pool.deployPython({ replicas: 3, pod: NOWHERE });
    const scaleTargetRef = { apiVersion: "apps/v1", kind: "Deployment", name: pool.name };
    await pool.create("horizontalpodautoscalers", {
      metadata: { name: "keda-hpa" },
      spec: { scaleTargetRef, maxReplicas: 5 },
    });
    await pool.adopt();
    expect(await pool.untilCondition("ReplicasContested", "True", "HorizontalPodAutoscaler")).toContain("keda-hpa");
    await pool.untilStatus(({ desiredReplicas }) => desiredReplicas === 0);
    expect(await pool.replicas()).toBe(3);

    await pool.adopt({ scaling: { minReplicas: 2 } }, "second");
    expect(await pool.untilCondition("Ready", "False", "AnotherPool", "second")).toContain(pool.name);
    await namespace.kubectl("delete", "hpa", "keda-hpa");
    expect(await pool.untilCondition("ReplicasContested", "True", "AnotherPool")).toContain("second");
    await pool.untilReplicas(0);
    await namespace.kubectl("delete", "cwp", "second");
    expect(await pool.replicas()).toBe(0);
    await namespace.kubectl("delete", "cwp", pool.name);
    expect(await pool.replicas()).toBe(1);
  });
});

test("of those Deployments only the scale was written, and nothing was run in a pod (date-website#1040)", () => {
  const writes = operatorRequests(namespace).filter(({ verb }) => !["get", "list", "watch"].includes(verb));
  const kinds = new Set(
    writes.map(({ verb, objectRef: { resource, subresource } }) => [verb, resource, subresource].join(" ").trim()),
  );
  expect([...kinds].filter((kind) => !/leases|events|celeryworkerpools/.test(kind)).sort()).toEqual([
    "patch pods",
    "update deployments scale",
  ]);
});
