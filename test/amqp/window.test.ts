// The contract suite covers small windows. With read-ahead, RabbitMQ pushes, and the window is shared out.
import { describe, expect, test } from "vitest";
import type { Broker, Delivery, Window } from "../../celery/brokers/broker.ts";
import { bodyOf, connect, expectLoad, numbers, text, to } from "../brokers/fixtures.ts";
import { startProxy } from "../support/proxy.ts";
import { uniqueName } from "../support/scratch.ts";
import { newRabbitMqUrl } from "../support/shared-services.ts";
import { waitFor } from "../support/wait.ts";
import { rawChannel } from "./raw.ts";

const url = await newRabbitMqUrl();

async function fill(broker: Broker, queue: string, bodies: string[]) {
  await Promise.all(bodies.map((body) => broker.publish(text(body), to(queue), { timeoutMs: 60_000 })));
  return queue;
}

const queueWith = (broker: Broker, bodies: string[] = []) => fill(broker, uniqueName(), bodies);

function hold(broker: Broker, queues: string[], window: Window, each = (_: Delivery) => {}) {
  const all: Delivery[] = [];
  const consumer = broker.consume({
    node: "test@host",
    queues,
    window,
    onDeliveries(deliveries) {
      all.push(...deliveries);
      deliveries.forEach(each);
    },
  });
  return { consumer, all, count: (wanted: number) => waitFor(() => all.length >= wanted) };
}

describe.concurrent.each(["classic", "quorum"] as const)("a large window on %s queues", (queueType) => {
  const open = () => connect({ url, transportOptions: { queueType } });

  test("is filled from the one queue that has work, and no further", async () => {
    const broker = open();
    const queues = [await queueWith(broker), await queueWith(broker, numbers(300)), await queueWith(broker)];
    const { all, count } = hold(broker, queues, { slots: 60, readAhead: 20 });
    await count(71);
    await waitFor(async () => (await broker.measure(queues[1])).ready === 300 - all.length);
    expect(all.length).toBeLessThanOrEqual(80);
  });

  test("gives a queue that fills later its share", async () => {
    const broker = open();
    const [long, late] = [await queueWith(broker, numbers(3000)), await queueWith(broker)];
    const { all, count } = hold(broker, [long, late], { slots: 16, readAhead: 16 }, (delivery) => {
      setTimeout(() => delivery.ack(), 50);
    });
    await count(64);
    await fill(broker, late, numbers(200));
    const before = all.length;
    await waitFor(() => all.filter(({ queue }) => queue === late).length === 200);
    expect(all.slice(before).filter(({ queue }) => queue === long).length).toBeLessThan(1500);
  });

  test("shrinks at once", async () => {
    const broker = open();
    const queue = await queueWith(broker, numbers(200));
    const { consumer, all, count } = hold(broker, [queue], { slots: 2, readAhead: 48 });
    await count(50);
    consumer.setWindow({ slots: 2, readAhead: 0 });
    await Promise.all(all.map((delivery) => delivery.ack()));
    await count(52);
    await expectLoad(broker, queue, { ready: 148 });
    expect(all.map(bodyOf)).toEqual(numbers(52));
  });

  test("can change all the time, and each message still comes once, within the window and seldom counted", async () => {
    const broker = open();
    const queues = [await queueWith(broker, numbers(1500, "a")), await queueWith(broker, numbers(500, "b"))];
    const readAheads = [100, 0, 16, 300, 40, 3];
    let [limit, held, excess] = [108, 0, 0];
    const { consumer, all, count } = hold(broker, queues, { slots: 8, readAhead: 100 }, (delivery) => {
      excess = Math.max(excess, ++held - limit);
      setTimeout(() => {
        held--;
        void delivery.ack();
        const readAhead = readAheads[Math.floor(all.length / 100) % readAheads.length];
        limit = 8 + readAhead;
        consumer.setWindow({ slots: 8, readAhead });
      }, all.length % 5);
    });
    await count(2000);
    await waitFor(() => held === 0);
    await consumer.close();
    expect(excess).toBe(0);
    expect(all.map(bodyOf).sort()).toEqual([...numbers(1500, "a"), ...numbers(500, "b")].sort());
    // A quorum queue counts what it sends to a subscription just as that ends, which on a busy machine may happen twice.
    const mostLost = Math.max(...all.map(({ history }) => history.lost));
    expect(mostLost).toBeLessThanOrEqual(queueType === "classic" ? 0 : 2);
    for (const queue of queues) await expectLoad(broker, queue, { ready: 0 });
  });

  test("serves what falls due before the backlog is through", async () => {
    const broker = open();
    const queue = await queueWith(broker, numbers(3000));
    const { all } = hold(broker, [queue], { slots: 4, readAhead: 16 }, (delivery) => {
      if (delivery === all[0]) void delivery.park(Date.now());
      else setTimeout(() => delivery.ack(), 50);
    });
    await waitFor(() => all.filter((delivery) => bodyOf(delivery) === "0").length === 2);
    expect(all.length).toBeLessThan(2000);
  });
});

test("a full consumer leaves a message on any of its queues to one that is free", async () => {
  const broker = connect(url);
  const queues = [await queueWith(broker), await queueWith(broker), await queueWith(broker)];
  const busy = hold(broker, queues, { slots: 1, readAhead: 0 });
  await waitFor(() => busy.consumer.ready);
  await Promise.all(queues.map((queue) => broker.publish(text(queue), to(queue))));
  await busy.count(1);
  const free = hold(broker, queues, { slots: 5, readAhead: 0 });
  await free.count(2);
  expect(busy.all).toHaveLength(1);
  expect(free.all.map(({ history }) => history.lost)).toEqual([0, 0]);
});

test("a lost message goes ahead of the backlog, even for a single slot", async () => {
  const broker = connect(url);
  const queue = await queueWith(broker, numbers(5));
  const raw = await rawChannel(url);
  await raw.get(queue);
  await raw.close();
  const { all, count } = hold(broker, [queue], { slots: 1, readAhead: 0 });
  await count(1);
  expect([bodyOf(all[0]), all[0].history.lost]).toEqual(["0", 1]);
});

test("an acknowledgement that must be certain tells when it went into a dead connection", async () => {
  const queue = await queueWith(connect(url), ["read", "unread"]);
  const proxy = await startProxy(url);
  const { all, count } = hold(connect(proxy.url), [queue], { slots: 2, readAhead: 0 });
  await count(2);
  await all[0].ack(true);
  proxy.freeze();
  const acking = all[1].ack(true);
  proxy.refuse();
  await acking;
  expect(all.map(({ lost }) => lost)).toEqual([false, true]);
});
