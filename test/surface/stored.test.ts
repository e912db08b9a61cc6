// What users have stored, written here byte for byte as version 1 of each format. Never change these to suit the code.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Redis } from "ioredis";
import { expect, test } from "vitest";
import { ROOT } from "../../scripts/setup/paths.ts";
import { rawChannel } from "../amqp/raw.ts";
import { brokers } from "../support/brokers.ts";
import { cleanUp } from "../support/cleanup.ts";
import { runCli, startWorker } from "../support/cli.ts";
import { tempDir } from "../support/scratch.ts";

const vectors = JSON.parse(readFileSync(join(ROOT, "test/vectors/signatures.json"), "utf8"));
const { message, header } = vectors.single[0];
const headers = { ...message.headers, celery_pool_signature: header };
const SET_ASIDE = {
  id: "entry-1",
  reason: "unknown_key",
  detail: "It was not trusted",
  time: "2026-12-01T00:00:00.000Z",
};

/** Each stores the same signed task four times: ready, held by a dead worker, parked, and quarantined. */
const STORE = {
  async redis(url: string) {
    const redis = new Redis(url);
    cleanUp(() => redis.disconnect());
    const envelope = JSON.stringify({
      body: Buffer.from(message.body).toString("base64"),
      "content-encoding": "utf-8",
      "content-type": "application/json",
      headers,
      properties: { correlation_id: "id-1", reply_to: "client-1", body_encoding: "base64", delivery_tag: "tag" },
    });
    const holder = "00000000-0000-4000-8000-000000000000";
    await redis.lpush("old", envelope);
    await redis.zadd("celery-pool:1:holders:old", 1, `${holder}:celery@gone`);
    await redis.hset(`celery-pool:1:held:old:${holder}`, "3:7", envelope);
    await redis.zadd("celery-pool:1:scheduled:old", 1, `0:8:${holder}`);
    const recovered = `{"celery_pool_history":{"v":1,"lost":1,"deaths":0},${envelope.slice(1)}`;
    await redis.hset("celery-pool:1:parked:old", `0:8:${holder}`, recovered);
    await redis.rpush("old.quarantine", `${JSON.stringify({ v: 1, ...SET_ASIDE, step: 0 })}\n${envelope}`);
  },
  async rabbitmq(url: string) {
    const channel = await rawChannel(url);
    const quorum = { "x-queue-type": "quorum" };
    const toResume = { "x-dead-letter-exchange": "", "x-dead-letter-routing-key": "old.resume", "x-message-ttl": 250 };
    const note = { version: 1, exchange: "", routing_key: "old" };
    const places = [
      ["old", {}, undefined],
      ["old.resume", quorum, { ...note, lost: 1, deaths: 0 }],
      ["old.delay.250ms", { ...quorum, ...toResume }, note],
      ["old.quarantine", {}, { ...note, ...SET_ASIDE }],
    ] as const;
    const properties = {
      contentType: "application/json",
      contentEncoding: "utf-8",
      correlationId: "id-1",
      replyTo: "client-1",
    };
    for (const [queue, queueArguments, noted] of places) {
      await channel.assertQueue(queue, { durable: true, arguments: queueArguments });
      channel.sendToQueue(queue, Buffer.from(message.body), {
        ...properties,
        headers: { ...headers, "x-celery-pool-note": noted },
      });
    }
    await channel.waitForConfirms();
  },
};

test.concurrent.each(brokers)("messages stored on $name in version 1 still verify and run", async ({ name, url }) => {
  await STORE[name](url);
  const cwd = tempDir({
    "tasks.mjs":
      'import { Celery } from "celery-pool"; export const app = new Celery(); app.task("tasks.add", (x, y) => x + y);',
    "trust.json": `{"version": 1, "keys": [{"name": "web", "key": "${vectors.key.public}", "tasks": ["tasks.*"]}]}`,
  });
  const env = { CELERY_BROKER_URL: url, CELERY_POOL_TRUSTED_KEYS: "trust.json" };
  const worker = await startWorker({ module: "tasks.mjs", queues: ["old"], cwd, env });
  const listed = await runCli(["quarantine", "list", "-Q", "old", "--json"], env);
  expect(JSON.parse(listed.stdout)).toEqual([{ ...SET_ASIDE, queue: "old", task: "tasks.add", taskId: "id-1" }]);
  expect((await runCli(["quarantine", "requeue", "entry-1", "-Q", "old"], env)).code).toBe(0);
  await worker.until("all four", () => worker.logs.filter(({ msg }) => msg === "task succeeded").length === 4);
});
