import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { LEASE_MS } from "../../../celery/brokers/redis/lua.ts";
import { Refusal } from "../../../celery/messages/message.ts";
import { startProxy } from "../../support/proxy.ts";
import { newRedisUrl } from "../../support/shared-services.ts";
import { waitFor } from "../../support/wait.ts";
import { bodyOf, collect, connect, expectLoad, numbers, queueWith, recordingLog, text, to } from "../fixtures.ts";
import { ownRedis, rawClient } from "./servers.ts";

const url = await newRedisUrl();
const holdersOf = (queue: string) => `celery-pool:1:holders:${queue}`;

describe.concurrent("leases", () => {
  test("a live holder keeps its message for longer than a lease", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, ["slow"]);
    const held = await collect(broker, [queue]).next();
    const rival = collect(connect(url), [queue]);
    await sleep(LEASE_MS + 3000);
    expect(await broker.recover(queue)).toBe(0);
    expect([held.lost, rival.all]).toEqual([false, []]);
  });

  test("with no worker left, recover returns a dead holder's messages to the front, in order", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, numbers(15));
    const proxy = await startProxy(url);
    await collect(connect(proxy.url), [queue], { slots: 12 }).take(12);
    proxy.refuse();
    await expectLoad(broker, queue, { ready: 3, holders: [{ node: "test@host", held: 12, expired: true }] });
    expect(await waitFor(() => broker.recover(queue))).toBe(12);
    const again = await collect(broker, [queue]).take(15);
    expect(again.map(bodyOf)).toEqual(numbers(15));
    expect(again.map(({ history }) => history.lost).join("")).toBe("111111111111000");
  });

  test("after an outage longer than a lease, the first one back does not reap the others", async () => {
    const queue = await queueWith(connect(url), ["running"]);
    const [slow, quick] = [await startProxy(url), await startProxy(url)];
    const held = await collect(connect(slow.url), [queue]).next();
    const observer = connect(quick.url);
    const rival = collect(observer, [queue]);
    await Promise.all([rival.ready(), observer.measure(queue)]);
    for (const proxy of [slow, quick]) proxy.refuse();
    const expired = (state: boolean) => ({ holders: [{ node: "test@host", held: 1, expired: state }] });
    await expectLoad(connect(url), queue, expired(true));
    quick.restore();
    await Promise.all([rival.ready(), expectLoad(observer, queue, expired(true))]);
    expect(await observer.recover(queue)).toBe(0);
    slow.restore();
    await expectLoad(observer, queue, expired(false));
    expect([held.lost, rival.all]).toEqual([false, []]);
  });

  test("a newcomer reaps nothing from a Redis that has only just started", async () => {
    const server = await ownRedis({ durable: true });
    const proxy = await startProxy(server.url);
    const queue = await queueWith(connect(server.url), ["running"]);
    await collect(connect(proxy.url), [queue]).next();
    proxy.refuse();
    const redis = rawClient(server.url);
    await redis.zincrby(holdersOf(queue), -1e9, (await redis.zrange(holdersOf(queue), "0", "0"))[0]);
    await server.kill();
    const restartedAt = Date.now();
    await server.start();
    const rescued = await collect(connect(server.url), [queue]).next();
    // Redis counts its uptime in whole seconds.
    expect(rescued.at - restartedAt).toBeGreaterThan(LEASE_MS - 1000);
  });

  test("an acknowledgement that comes after a peer has the message says that it is lost", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, ["at most once"]);
    const proxy = await startProxy(url);
    const held = await collect(connect(proxy.url), [queue]).next();
    proxy.refuse();
    const acknowledged = held.ack();
    await collect(broker, [queue]).next();
    proxy.restore();
    await acknowledged;
    expect(held.lost).toBe(true);
  });

  test("a claim whose reply never came goes back uncounted", async () => {
    const [broker, redis] = [connect(url), rawClient(url)];
    const queue = await queueWith(broker, ["known"]);
    const inbox = collect(broker, [queue]);
    await inbox.next();
    const [held] = await redis.keys(`celery-pool:1:held:${queue}:*`);
    await redis.hset(held, "0:7", '{"body": "stranded"}');
    const stranded = await inbox.next();
    expect([bodyOf(stranded), stranded.history.lost]).toEqual(["stranded", 0]);
  });
});

describe.concurrent("when Redis", () => {
  test("crashes and restarts, held messages stay held and verdicts wait", async () => {
    const server = await ownRedis({ durable: true });
    const broker = connect(server.url);
    const queue = await queueWith(broker, ["acked", "parked", "kept"]);
    const inbox = collect(broker, [queue]);
    const [acked, parked, kept] = await inbox.take(3);
    await server.kill();
    await waitFor(() => !inbox.consumer.ready);
    const verdicts = Promise.all([acked.ack(), parked.park(Date.now() + 3_600_000)]);
    await server.start();
    await verdicts;
    await expectLoad(broker, queue, {
      ready: 0,
      scheduled: 1,
      holders: [{ node: "test@host", held: 1, expired: false }],
    });
    expect([kept.lost, inbox.consumer.ready, inbox.all.length]).toEqual([false, true, 3]);
  });

  test("restarts empty, the holder is told and bindings are written again", async () => {
    const server = await ownRedis();
    const broker = connect(server.url);
    const exchange = { name: "orders", type: "topic" as const };
    await broker.declare({ exchange, routingKey: "order.*", queue: "work" });
    await broker.publish(text("forgotten"), to("work"));
    const inbox = collect(broker, ["work"], { slots: 1 });
    const held = await inbox.next();
    await server.restart();
    await waitFor(() => held.lost);
    const producer = connect(server.url);
    const send = () => producer.publish(text("new"), { exchange, routingKey: "order.paid" }, { mandatory: true });
    await waitFor(() => send().then(() => true));
    expect(bodyOf(await inbox.next())).toBe("new");
  });

  test("is silently cut off, a new connection carries on", async () => {
    const direct = connect(url);
    const queue = await queueWith(direct, ["held"]);
    const proxy = await startProxy(url);
    const log = recordingLog();
    const inbox = collect(connect(proxy.url, { log }), [queue]);
    const held = await inbox.next();
    proxy.freeze({ onlyOpen: true });
    await direct.publish(text("next"), to(queue));
    await held.ack();
    expect(bodyOf(await inbox.next())).toBe("next");
    expect(log.lines).toMatchObject([{ cause: "no reply for 5 s" }, { msg: "connected" }]);
  });

  test("is out of memory, publishing is refused but the queue still drains", async () => {
    const server = await ownRedis();
    const [broker, redis] = [connect(server.url), rawClient(server.url)];
    const queue = await queueWith(broker, numbers(4));
    await redis.config("SET", "maxmemory", "1");
    await expect(broker.publish(text("more"), to(queue))).rejects.toMatchObject({
      outcome: "refused",
      message: expect.stringContaining("OOM"),
    });
    await broker.declare({ exchange: { name: queue, type: "direct" }, routingKey: queue, queue });
    const inbox = collect(broker, [queue], { slots: 1 });
    await (await inbox.next()).quarantine(new Refusal("rejected", ""));
    await (await inbox.next()).park(Date.now() + 100);
    for (let left = 2; left > 0; left--) await (await inbox.next()).ack();
    await inbox.next();
    const leaseEnd = async () => (await redis.zrange(holdersOf(queue), "0", "0", "WITHSCORES"))[1];
    const before = await leaseEnd();
    await waitFor(async () => (await leaseEnd()) > before);
    await inbox.consumer.close();
    await expectLoad(broker, queue, { ready: 1, scheduled: 0, quarantined: 1, holders: [] });
  });

  test("refuses our scripts, the consumer is not ready, says why, and resumes", async () => {
    const server = await ownRedis();
    const [log, redis] = [recordingLog(), rawClient(server.url)];
    const broker = connect(server.url, { log });
    const inbox = collect(broker, ["work"]);
    await inbox.ready();
    await redis.acl("SETUSER", "default", "-@scripting");
    await waitFor(() => !inbox.consumer.ready);
    expect(log.lines[0]).toMatchObject({ level: "error", cause: expect.stringContaining("NOPERM") });
    await broker.publish(text("patient"), to("work"));
    await redis.acl("SETUSER", "default", "+@scripting");
    expect(bodyOf(await inbox.next())).toBe("patient");
  });

  test("may evict keys, the consumer warns", async () => {
    const server = await ownRedis({ config: ["maxmemory 100mb", "maxmemory-policy allkeys-lru"] });
    const log = recordingLog();
    collect(connect(server.url, { log }), ["work"]);
    expect(await waitFor(() => log.lines[0])).toMatchObject({
      level: "warn",
      msg: expect.stringContaining("noeviction"),
    });
  });
});
