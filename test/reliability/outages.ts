import { expect, test } from "vitest";
import { ownRedis, rawClient } from "../brokers/redis/servers.ts";
import type { TestBroker } from "../support/brokers.ts";
import { runCli } from "../support/cli.ts";
import { startProxy } from "../support/proxy.ts";
import { waitFor } from "../support/wait.ts";
import { resultOf, scenario, TASKS, type Worker, withQuickHeartbeat, withRig } from "./rig.ts";

async function expectAliveAndNotReady(worker: Worker) {
  await waitFor(async () => (await worker.probe("/readyz")) === 503);
  expect(await worker.probe("/healthz")).toBe(200);
}

const becomesReady = (worker: Worker) => waitFor(async () => (await worker.probe("/readyz")) === 200);

export function outages(servers: TestBroker) {
  scenario(
    servers,
    "a worker outlasts a broker that is unreachable at start, drops it often, or falls silent",
    async (rig) => {
      const proxy = await startProxy(servers.url);
      proxy.refuse();
      const first = await rig.send("mark", ["first"]);
      const worker = await rig.spawn([], { CELERY_BROKER_URL: proxy.url, ...withQuickHeartbeat });
      await expectAliveAndNotReady(worker);
      proxy.restore();
      expect(await resultOf(first)).toBe("first");
      for (let drop = 0; drop < 4; drop++) {
        proxy.cut();
        expect(await resultOf(await rig.send("mark", [drop]))).toBe(drop);
      }
      await becomesReady(worker);
      proxy.freeze();
      const unheard = await rig.send("mark", ["unheard"]);
      await expectAliveAndNotReady(worker);
      proxy.restore();
      expect(await resultOf(unheard)).toBe("unheard");
      await becomesReady(worker);
      await rig.expectLoad({ ready: 0, quarantined: 0 });
    },
  );

  scenario(servers, "a result that cannot be stored keeps its task unacknowledged", async (rig) => {
    const backend = await startProxy(servers.backendUrl);
    const worker = await rig.worker(["--shutdown-timeout", "100ms"], { CELERY_RESULT_BACKEND: backend.url });
    const finishUnstored = async (gate: string) => {
      const task = await rig.send("wait", [gate]);
      await rig.started(task);
      backend.refuse();
      rig.open(gate);
      await expectAliveAndNotReady(worker);
      await waitFor(async () => (await worker.gauge("slots_in_use")) === 0);
      expect([await worker.gauge("messages_held"), await task.state()]).toEqual([1, "PENDING"]);
      return task;
    };
    const stored = await finishUnstored("one");
    backend.restore();
    expect(await resultOf(stored)).toBe("done");
    expect(rig.journal("start", stored)).toHaveLength(1);
    await becomesReady(worker);
    await finishUnstored("two");
    await worker.stop();
    await rig.expectLoad({ ready: 1 });
  });
}

export function otherOutages() {
  test.concurrent("a Redis that may evict, runs out of memory and then crashes loses nothing", async () => {
    const redis = await ownRedis({
      config: ["appendonly yes", "appendfsync always", "maxmemory 1gb", "maxmemory-policy allkeys-lru"],
    });
    const { url } = redis;
    await withRig(
      { url, backendUrl: url, env: { CELERY_BROKER_URL: url, CELERY_RESULT_BACKEND: url } },
      async (rig) => {
        const worker = await rig.worker();
        await worker.waitForLog(/evict/);
        const tasks = [await rig.send("wait", ["full"]), await rig.send("wait", ["restarted"])];
        const parked = await rig.send("mark", ["parked"], { countdown: 2 });
        await Promise.all(tasks.map((task) => rig.started(task)));
        await rawClient(url).config("SET", "maxmemory-policy", "noeviction");
        await rawClient(url).config("SET", "maxmemory", "1");
        rig.open("full");
        await expectAliveAndNotReady(worker);
        await redis.restart();
        rig.open("restarted");
        expect(await Promise.all([...tasks, parked].map(resultOf))).toEqual(["done", "done", "parked"]);
        await becomesReady(worker);
        expect(rig.journal("start")).toHaveLength(3);
      },
    );
  });

  test.concurrent.each(["redis://:ab#cd@localhost/0", "amqp://me:ab/cd@localhost"])(
    "the bad URL %s is explained and not shown",
    async (url) => {
      const { code, stdout, stderr } = await runCli(["worker", TASKS, "-b", url]);
      expect(code).toBe(2);
      expect(stderr).toContain("%23");
      expect(stdout + stderr).not.toMatch(/ab[#/]cd|\bcd@|me:ab/);
    },
  );
}
