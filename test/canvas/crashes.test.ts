import { join } from "node:path";
import { chain, chord } from "celery-pool";
import { Redis } from "ioredis";
import { describe, expect, test } from "vitest";
import { openBroker } from "../../celery/brokers/open.ts";
import { brokers } from "../support/brokers.ts";
import { cleanUp } from "../support/cleanup.ts";
import { startWorker } from "../support/cli.ts";
import { makeKeys } from "../support/keys.ts";
import { startProxy } from "../support/proxy.ts";
import { uniqueName } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";
import { notes } from "./notes.ts";
import { defineTasks } from "./tasks.ts";

const LATER = { timeout: "80s" };

// Each test kills a worker with SIGKILL at one point of a task's ending, where a frozen connection holds it.
describe.concurrent.each(brokers)("a worker killed on $name", (broker) => {
  async function setUp(frozen: "CELERY_BROKER_URL" | "CELERY_RESULT_BACKEND") {
    const [first, later] = [uniqueName(), uniqueName()];
    const keys = makeKeys();
    const env = { ...broker.env, CELERY_POOL_SIGNING_KEY: keys.privateFile, CELERY_POOL_TRUSTED_KEYS: keys.publicFile };
    const start = (queues: string[], more = {}) =>
      startWorker({ module: join(import.meta.dirname, "tasks.ts"), queues, env: { ...env, ...more } });
    const proxy = await startProxy(env[frozen]);
    const victim = await start([first], { [frozen]: proxy.url });
    const signing = { key: keys.privateFile };
    const tasks = defineTasks({ broker: broker.url, backend: broker.backendUrl, signing, defaultQueue: first });
    const redis = new Redis(broker.backendUrl);
    cleanUp(() => Promise.all([tasks.app.close(), redis.quit()]));
    const gate = notes();
    return {
      ...tasks,
      redis,
      gate,
      later,
      async finishFrozen() {
        await gate.atLeast(1);
        proxy.freeze();
        gate.openGate();
      },
      async killAndReplace() {
        await victim.kill();
        proxy.refuse();
        await start([first, later]);
      },
    };
  }

  test("with success stored and the next step unsent leaves the rest of the chain to another", async () => {
    const { gated, add, gate, later, redis, finishFrozen, killAndReplace } = await setUp("CELERY_BROKER_URL");
    const pending = await chain(gated.s(1, gate.file), add.s(10).set({ queue: later })).delay();
    await finishFrozen();
    const stored = { status: "SUCCESS", result: 1, traceback: null, children: [], task_id: pending.parent.id };
    await redis.set(`celery-task-meta-${pending.parent.id}`, JSON.stringify(stored));
    await killAndReplace();
    expect(await pending.get(LATER)).toBe(11);
  });

  test("after sending a callback has it sent again under the same id", async () => {
    const { app, gated, note, gate, later, finishFrozen, killAndReplace } = await setUp("CELERY_RESULT_BACKEND");
    const callback = notes();
    const pending = await gated
      .s(1, gate.file)
      .link(note.s(callback.file).set({ queue: later }))
      .delay();
    const onlooker = openBroker({ url: broker.url });
    cleanUp(() => onlooker.close());
    await finishFrozen();
    await waitFor(async () => (await onlooker.measure(later)).ready);
    await killAndReplace();
    expect(await pending.get(LATER)).toBe(1);
    const [first, second] = await callback.atLeast(2);
    expect(second).toEqual(first);
    expect(await app.asyncResult(first.id).get(LATER)).toBe(1);
  });

  test("while it holds the claim on a chord's body does not take the body with it", async () => {
    const { gated, same, note, gate, later, redis, finishFrozen, killAndReplace } = await setUp("CELERY_BROKER_URL");
    const body = notes();
    const pending = await chord([same.s(1), gated.s(2, gate.file)], note.s(body.file).set({ queue: later })).delay();
    const key = `celery-taskset-meta-${pending.parent.id}`;
    await waitFor(() => redis.zcard(`${key}.j`));
    await finishFrozen();
    await waitFor(() => redis.exists(`${key}.c`));
    await killAndReplace();
    expect(await pending.get(LATER)).toEqual([1, 2]);
    expect(body.read()).toEqual([{ id: pending.id, value: [1, 2] }]);
  });
});
