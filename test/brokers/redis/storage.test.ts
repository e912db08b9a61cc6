import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { MAX_ENVELOPE_BYTES } from "../../../celery/brokers/redis/envelope.ts";
import { Refusal } from "../../../celery/messages/message.ts";
import { uniqueName } from "../../support/scratch.ts";
import { newRedisUrl } from "../../support/shared-services.ts";
import { waitFor } from "../../support/wait.ts";
import {
  bodyOf,
  collect,
  connect,
  expectLoad,
  numbers,
  quarantined,
  queueWith,
  recordingLog,
  text,
  to,
} from "../fixtures.ts";
import { commandCount, ownRedis, rawClient } from "./servers.ts";

const url = await newRedisUrl();

describe.concurrent("on Redis", () => {
  test.each([
    ["bytes that are not text", Buffer.from([0x8d, 0x0a, 0x00, 0xff])],
    ["nothing at all", Buffer.alloc(0)],
    ["an empty object", Buffer.from("{}")],
    ["an odd layout", Buffer.from(' \n{\n  "body": "\xff", "n": 1.0\n}\n', "latin1")],
  ])("quarantine and requeue keep %s to the byte", async (_, bytes) => {
    const [broker, redis, queue] = [connect(url), rawClient(url), uniqueName()];
    await redis.lpush(`${queue}\x06\x166`, bytes);
    const inbox = collect(broker, [queue]);
    await (await inbox.next()).park(0, { lost: 1, deaths: 2 });
    await (await inbox.next()).quarantine(new Refusal("undecodable", "\ud800"));
    await inbox.consumer.close();
    expect(await quarantined(broker, queue)).toMatchObject([{ bytes }]);
    await broker.visitQuarantine(queue, () => "requeue");
    expect(await redis.lrangeBuffer(`${queue}\x06\x166`, 0, -1)).toEqual([bytes]);
    expect(await redis.keys(`*${queue}*`)).toHaveLength(1);
  });

  test("a foreign entry in the quarantine is shown, and can be purged", async () => {
    const [broker, queue] = [connect(url), uniqueName()];
    await rawClient(url).rpush(`${queue}.quarantine`, "put here\nby hand");
    expect(await quarantined(broker, queue)).toMatchObject([{ bytes: Buffer.from("put here\nby hand") }]);
    await broker.visitQuarantine(queue, () => "purge");
    await expectLoad(broker, queue, { quarantined: 0 });
  });

  test("two people who requeue at once duplicate nothing", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, numbers(200));
    const inbox = collect(broker, [queue], { slots: 200 });
    await Promise.all((await inbox.take(200)).map((delivery) => delivery.quarantine(new Refusal("unsigned", ""))));
    await inbox.consumer.close();
    await Promise.all([broker, connect(url)].map((each) => each.visitQuarantine(queue, () => "requeue")));
    await broker.visitQuarantine(queue, () => "requeue");
    await expectLoad(broker, queue, { ready: 200, quarantined: 0 });
  });

  test("a message over the limit is refused on the way in and on the way out", async () => {
    const server = await ownRedis();
    const [broker, redis, queue] = [connect(server.url), rawClient(server.url), uniqueName()];
    const huge = text("", { body: Buffer.alloc(MAX_ENVELOPE_BYTES * 0.75) });
    await expect(broker.publish(huge, to(queue))).rejects.toMatchObject({ name: "EncodeError" });
    const pushZeros =
      "redis.call('SETRANGE', 'big', ARGV[1], 'x') redis.call('LPUSH', KEYS[1], redis.call('GETDEL', 'big'))";
    await redis.eval(pushZeros, 1, queue, MAX_ENVELOPE_BYTES);
    const delivery = await collect(broker, [queue]).next();
    expect(bodyOf(delivery)).toBe("refused: too_large");
    await delivery.quarantine(delivery.message as Refusal);
    await expectLoad(broker, queue, { ready: 0, quarantined: 1 });
  });

  test("identical envelopes, delivery tag and all, are held and parked apart", async () => {
    const [broker, queue] = [connect(url), uniqueName()];
    const envelope = '{"body": "twin", "properties": {"delivery_tag": "1"}}';
    await rawClient(url).lpush(queue, envelope, envelope, envelope);
    const [first, ...others] = await collect(broker, [queue], { node: "a:b@host" }).take(3);
    await expectLoad(broker, queue, { holders: [{ node: "a:b@host", held: 3, expired: false }] });
    const dueAt = Date.now() + 3_600_000;
    await Promise.all([first.ack(), ...others.map((delivery) => delivery.park(dueAt))]);
    await expectLoad(broker, queue, { scheduled: 2, holders: [] });
  });

  test("parked messages come back in the order in which they are due, ahead of a backlog", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, ["second", "first"]);
    const inbox = collect(broker, [queue]);
    const [second, first] = await inbox.take(2);
    await inbox.consumer.setQueues([]);
    await first.park(Date.now() + 50);
    await second.park(Date.now() + 100);
    await broker.publish(text("backlog"), to(queue));
    await expectLoad(broker, queue, { ready: 3 });
    const order = await collect(broker, [queue], { slots: 1, ack: true }).take(3);
    expect(order.map(bodyOf)).toEqual(["first", "second", "backlog"]);
  });

  test("a window of thousands fills and empties", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, numbers(9000));
    const held = await collect(broker, [queue], { slots: 10_000 }).take(9000);
    await Promise.all(held.map((delivery) => delivery.ack()));
    await expectLoad(broker, queue, { ready: 0, holders: [] });
  });

  test.each([
    ["priority", ["z0", "z1", "a0", "a1"]],
    ["sorted", ["a0", "a1", "z0", "z1"]],
    ["round_robin", ["z0", "a0", "z1", "a1"]],
  ] as const)("queue_order_strategy %s", async (queueOrderStrategy, expected) => {
    const broker = connect({ url, transportOptions: { queueOrderStrategy } });
    const queues = [uniqueName("z"), uniqueName("a")];
    for (const queue of queues) for (const body of numbers(2, queue[0])) await broker.publish(text(body), to(queue));
    expect((await collect(broker, queues, { slots: 1, ack: true }).take(4)).map(bodyOf)).toEqual(expected);
  });

  test("a queue whose key holds other data is reported, and the other queues are served", async () => {
    const log = recordingLog();
    const broker = connect(url, { log });
    const [taken, good] = [uniqueName(), await queueWith(broker, ["fine"])];
    await rawClient(url).set(taken, "a string");
    expect(bodyOf(await collect(broker, [taken, good]).next())).toBe("fine");
    expect(log.lines).toMatchObject([{ level: "error", cause: expect.stringContaining(`${taken} is not a list`) }]);
    await expect(broker.measure(taken)).rejects.toThrow("WRONGTYPE");
    await expect(broker.publish(text("no"), to(taken))).rejects.toMatchObject({ outcome: "refused" });
  });

  test("a backlog of future tasks is told from one that is due", async () => {
    const [broker, queue] = [connect(url), uniqueName()];
    const etas = [new Date(Date.now() + 3_600_000).toISOString(), null, new Date().toISOString()];
    for (const [index, eta] of etas.entries()) {
      const message = text("", { headers: { eta }, priority: index * 3 });
      await Promise.all(numbers(40).map(() => broker.publish(message, to(queue))));
    }
    expect(await broker.measure(queue)).toMatchObject({ ready: 120, notDue: 40 });
  });

  test("an idle consumer costs under 25 commands a second, and outlives a flush of the scripts", async () => {
    const server = await ownRedis();
    const [broker, redis] = [connect(server.url), rawClient(server.url)];
    const inbox = collect(broker, ["idle"]);
    await waitFor(async () => (await redis.info("clients")).includes("blocked_clients:1"));
    const [start, before] = [Date.now(), await commandCount(redis)];
    await sleep(6000);
    expect(((await commandCount(redis)) - before) / ((Date.now() - start) / 1000)).toBeLessThan(25);
    await redis.script("FLUSH");
    await broker.publish(text("still there"), to("idle"));
    expect(bodyOf(await inbox.next())).toBe("still there");
  });
});
