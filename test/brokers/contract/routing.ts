import { expect, test } from "vitest";
import type { Broker, Exchange } from "../../../celery/brokers/broker.ts";
import type { TestBroker } from "../../support/brokers.ts";
import { uniqueName } from "../../support/scratch.ts";
import { bodyOf, collect, connect, expectLoad, numbers, overhear, text, to } from "../fixtures.ts";

const newExchange = (type: Exchange["type"]): Exchange => ({ name: uniqueName(type), type });

async function bound(broker: Broker, exchange: Exchange, routingKey: string, queue = uniqueName()) {
  await broker.declare({ exchange, routingKey, queue });
  return queue;
}

export function routing({ url }: TestBroker) {
  test("a direct exchange copies to each queue with that key", async () => {
    const broker = connect(url);
    const exchange = newExchange("direct");
    const [one, two, other] = await Promise.all(["red", "red", "blue"].map((key) => bound(broker, exchange, key)));
    await connect(url).publish(text("hello"), { exchange, routingKey: "red" });
    const deliveries = await collect(broker, [one, two]).take(2);
    expect(deliveries.map(({ queue }) => queue).sort()).toEqual([one, two].sort());
    expect(deliveries[0].route).toEqual({ exchange: exchange.name, routingKey: "red" });
    await expectLoad(broker, other, { ready: 0 });
  });

  test("a topic exchange matches by words", async () => {
    const broker = connect(url);
    const exchange = newExchange("topic");
    const keys = ["a", "a.b", "a.b.c", "x.b", "a-b"];
    const expected = { "a.*": ["a.b"], "a.#": ["a", "a.b", "a.b.c"], "*.b.#": ["a.b", "a.b.c", "x.b"], "#": keys };
    for (const [pattern, matching] of Object.entries(expected)) {
      const queue = await bound(broker, exchange, pattern);
      await Promise.all(keys.map((routingKey) => broker.publish(text(routingKey), { exchange, routingKey })));
      await expectLoad(broker, queue, { ready: matching.length });
      expect((await collect(broker, [queue]).take(matching.length)).map(bodyOf)).toEqual(matching);
    }
  });

  test("a fanout exchange gives each work queue one copy, however many workers it has", async () => {
    const [broker, peer] = [connect(url), connect(url)];
    const exchange = newExchange("fanout");
    const queues = [await bound(broker, exchange, ""), await bound(broker, exchange, "")];
    await bound(peer, exchange, "", queues[0]);
    await Promise.all(numbers(3).map((body) => broker.publish(text(body), { exchange, routingKey: "any" })));
    for (const queue of queues) {
      await expectLoad(broker, queue, { ready: 3 });
      expect((await collect(broker, [queue]).take(3)).map(bodyOf)).toEqual(numbers(3));
    }
  });

  test("a route that names its queue is declared on first use, and keeps its order among other routes", async () => {
    const broker = connect(url);
    const queue = uniqueName();
    const routes = [{ exchange: newExchange("direct"), routingKey: "key", queue }, to(queue)];
    await Promise.all(numbers(20).map((body, n) => broker.publish(text(body), routes[n % 2])));
    expect((await collect(broker, [queue]).take(20)).map(bodyOf)).toEqual(numbers(20));
  });

  test.each(["direct", "topic", "fanout"] as const)("mandatory fails what a %s exchange cannot place", async (type) => {
    const broker = connect(url);
    const route = { exchange: newExchange(type), routingKey: "key" };
    await broker.publish(text("dropped"), route);
    await expect(broker.publish(text("returned"), route, { mandatory: true })).rejects.toMatchObject({
      name: "PublishError",
      outcome: "unroutable",
    });
    const queue = await bound(broker, route.exchange, "key");
    await broker.publish(text("placed"), route, { mandatory: true });
    expect(bodyOf(await collect(broker, [queue]).next())).toBe("placed");
  });

  test("every listener hears a broadcast", async () => {
    const broker = connect(url);
    const exchange = { ...newExchange("fanout"), durable: false };
    const listeners = [
      await overhear(broker, { exchange }),
      await overhear(connect(url), { exchange, routingKey: "#" }),
    ];
    await broker.publish(text("plain"), { exchange, routingKey: "" });
    await broker.publish(text("keyed"), { exchange, routingKey: "worker.heartbeat" });
    for (const { heard, bodies, listener } of listeners) {
      await heard("keyed");
      expect(bodies()).toEqual(["plain", "keyed"]);
      expect(listener.since).toBeLessThanOrEqual(Date.now());
    }
  });

  test("a reply queue gets its own replies, and is gone once closed", async () => {
    const broker = connect(url);
    const exchange = { ...newExchange("direct"), durable: false };
    const mine = await overhear(broker, { exchange, routingKey: "me", messageTtlMs: 300_000 });
    await broker.publish(text("not mine"), { exchange, routingKey: "you" });
    await Promise.all(numbers(50).map((body) => broker.publish(text(body), { exchange, routingKey: "me" })));
    await mine.heard("49");
    expect(mine.bodies()).toEqual(numbers(50));
    await mine.listener.close();
    const late = () => broker.publish(text("late"), { exchange, routingKey: "me" }, { mandatory: true });
    await expect.poll(() => late().catch(({ outcome }) => outcome), { timeout: 20_000 }).toBe("unroutable");
  });

  test("a listener without an exchange gets what is sent to its name", async () => {
    const broker = connect(url);
    const { queue, heard, messages } = await overhear(broker);
    await broker.publish(text("result", { correlationId: "task-1", priority: 5 }), { routingKey: queue });
    await heard("result");
    expect(messages[0].correlationId).toBe("task-1");
  });

  test("closing waits for what was published, and refuses what comes after", async () => {
    const broker = connect(url);
    const queue = uniqueName();
    const sent = broker.publish(text("last words"), to(queue));
    await broker.close();
    await sent;
    await expect(broker.publish(text("too late"), to(queue))).rejects.toThrow(/closed/);
    await expectLoad(connect(url), queue, { ready: 1 });
  });
}
