import { Redis } from "ioredis";
import { expect, test } from "vitest";
import { cleanUp } from "../support/cleanup.ts";
import { makeKeys } from "../support/keys.ts";
import { startPython } from "../support/python.ts";
import { uniqueName } from "../support/scratch.ts";
import { newRedisUrl } from "../support/shared-services.ts";
import { waitFor } from "../support/wait.ts";
import { observing } from "./observing.ts";

const url = await newRedisUrl();
const options = { global_keyprefix: "shop:", priority_steps: [0, 5], sep: "|", visibility_timeout: 600 };
const settings = {
  url,
  transportOptions: { globalKeyprefix: "shop:", prioritySteps: [0, 5], sep: "|", visibilityTimeout: 600 },
};
const python = startPython({
  env: { CELERY_BROKER_URL: url, CELERY_POOL_SIGNING_KEY: makeKeys().privateFile },
  config: { broker_transport_options: options },
});
const redis = new Redis(url);
cleanUp(() => redis.disconnect());

test("reads Kombu's own prefix, steps and separator, and the age of a signed task", async () => {
  const queue = uniqueName();
  const { look, until } = observing(settings, [queue]);
  expect((await look()).oldestSeconds).toBe(0);
  const before = Date.now();
  await python.run("app.send_task('t', queue=queue, priority=7).id", { queue });
  const { observation, oldestSeconds } = await until(({ oldestSeconds = 0 }) => oldestSeconds > 0.2);
  expect(observation.queue?.ready).toBe(1);
  expect(oldestSeconds).toBeLessThanOrEqual((Date.now() - before) / 1000);
});

test("counts a lease as running, in the pod that holds it", async () => {
  const queue = uniqueName();
  const { link, until } = observing(settings, [queue], { pods: ["busy", "idle"] });
  await python.run("app.send_task('t', queue=queue).id", { queue });
  link.broker.consume({ node: "celery@busy", queues: [queue], window: { slots: 1, readAhead: 0 }, onDeliveries() {} });
  const { observation, pods } = await until(({ observation }) => observation.queue?.leased);
  expect(observation.queue).toMatchObject({ ready: 0, leased: 1 });
  expect(pods).toMatchObject([
    { name: "idle", load: 0 },
    { name: "busy", load: 1 },
  ]);
});

test("finds a queue's unacked entries by their route, and restores them at their priority", async () => {
  const [queue, other] = [uniqueName(), uniqueName()];
  const take = `
from kombu import Exchange, Producer, Queue
connection = app.connection_for_read()
channel = connection.default_channel
topic = Queue(queue, Exchange("news", "topic"), "a.*")
topic(channel).declare()
Producer(channel).publish([], "a.b", exchange="news", headers={"id": "by-topic"})
ids = [app.send_task("t", queue=queue, priority=5).id, "by-topic"]
app.send_task("t", queue=other)
held = [channel.basic_get(name) for name in (queue, queue, other)]
ids`;
  const ids = await python.run<string[]>(take, { queue, other });
  await redis.hset("shop:unacked", "junk", "not json");
  const { broker } = observing(settings, [queue]).link;
  const entries = await broker.listUnacked(queue);
  expect(entries.map(({ taskId }) => taskId).sort()).toEqual(ids.toSorted());
  expect(entries.map(({ overdue }) => overdue)).toEqual([false, false]);
  await redis.zincrby("shop:unacked_index", -601, entries[0].tag);
  expect((await broker.listUnacked(queue)).filter(({ overdue }) => overdue)).toHaveLength(1);

  const tags = entries.map(({ tag }) => tag);
  expect([await broker.restoreUnacked(queue, tags), await broker.restoreUnacked(queue, tags)]).toEqual([2, 0]);
  expect([await redis.llen(`shop:${queue}`), await redis.llen(`shop:${queue}|5`)]).toEqual([1, 1]);
  expect(await broker.listUnacked(other)).toHaveLength(1);
  expect(await python.run("channel.basic_get(queue, no_ack=True).delivery_info['redelivered']", { queue })).toBe(true);
});

test("a key that is no queue is a failed reading", async () => {
  await redis.set("shop:text", "x");
  expect(await observing(settings, ["text"]).look()).toMatchObject({
    observation: { queue: undefined },
    failure: expect.stringContaining("WRONGTYPE"),
  });
});

test("an event over the cap on replies is dropped, and later heartbeats are heard", async () => {
  const { link } = observing({ url }, ["q"]);
  const channel = `/${new URL(url).pathname.slice(1)}.celeryev/worker.heartbeat`;
  const beat = (pod: string, padding = "") => {
    const body = JSON.stringify({ type: "worker-heartbeat", hostname: `celery@${pod}`, padding });
    link.heartbeats.read(pod, Date.now());
    return redis.publish(channel, JSON.stringify({ body }));
  };
  const hears = (pod: string) => waitFor(async () => (await beat(pod)) && link.heartbeats.read(pod, Date.now()).size);
  await hears("before");
  await beat("large", "x".repeat(2_000_000));
  await hears("after");
  expect(link.heartbeats.read("large", Date.now()).size).toBe(0);
});
