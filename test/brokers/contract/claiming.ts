import { expect, test } from "vitest";
import { Refusal } from "../../../celery/messages/message.ts";
import type { TestBroker } from "../../support/brokers.ts";
import { uniqueName } from "../../support/scratch.ts";
import { waitFor } from "../../support/wait.ts";
import { bodyOf, collect, connect, expectLoad, numbers, queueWith, text, to } from "../fixtures.ts";

export function claiming({ url, name }: TestBroker) {
  test("a message arrives as it was sent", async () => {
    const broker = connect(url);
    const queue = uniqueName("köln 東京");
    const sent = {
      body: Buffer.from(Array.from({ length: 256 }, (_, byte) => byte)),
      contentType: "application/x-msgpack",
      contentEncoding: "binary",
      headers: { task: "añadir 🎉", retries: 300, eta: null, timelimit: [1.5, null], stamps: { deep: [true] } },
      correlationId: "abc",
      replyTo: "client",
      priority: 3,
      expirationMs: 600_000,
      deliveryMode: 1 as const,
    };
    await broker.publish(sent, to(queue));
    const delivery = await collect(broker, [queue]).next();
    expect(delivery.message).toEqual(sent);
    expect(delivery).toMatchObject({ queue, route: { exchange: "", routingKey: queue }, lost: false });
    expect(delivery.history).toEqual({ lost: 0, deaths: 0 });
  });

  test("messages published in one tick keep their order", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, numbers(1500));
    expect((await collect(broker, [queue], { ack: true }).take(1500)).map(bodyOf)).toEqual(numbers(1500));
    await expectLoad(broker, queue, { ready: 0 });
  });

  test("an idle consumer gets what is published later, at any priority", async () => {
    const broker = connect(url);
    const queues = [await queueWith(broker), await queueWith(broker)];
    const inbox = collect(broker, queues, { ack: true });
    await inbox.ready();
    for (const priority of [0, 9, 5]) {
      for (const queue of queues) {
        await broker.publish(text(`p${priority}`, { priority }), to(queue));
        expect(await inbox.next()).toMatchObject({ queue, message: { priority } });
      }
    }
  });

  test("the urgent go first", async () => {
    const broker = connect({ url, transportOptions: { maxPriority: 9 } });
    const queue = await queueWith(broker);
    const urgentFirst = name === "redis" ? [0, 3, 6, 9] : [9, 6, 3, 0];
    for (const priority of [6, 0, 9, 3]) await broker.publish(text(`${priority}`, { priority }), to(queue));
    await expectLoad(broker, queue, { ready: 4 });
    const deliveries = await collect(broker, [queue], { slots: 1, ack: true }).take(4);
    expect(deliveries.map(bodyOf).map(Number)).toEqual(urgentFirst);
  });

  test("a consumer holds no more than its window, and follows a change to it", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, numbers(20));
    const inbox = collect(broker, [queue], { slots: 3 });
    const [first] = await inbox.take(3);
    await expectLoad(broker, queue, { ready: 17 });
    await first.ack();
    await inbox.next();
    await expectLoad(broker, queue, { ready: 16 });
    inbox.consumer.setWindow({ slots: 3, readAhead: 4 });
    await inbox.take(4);
    await expectLoad(broker, queue, { ready: 12 });
    expect(inbox.all).toHaveLength(8);
  });

  test("the window spans all queues", async () => {
    const broker = connect(url);
    const queues = await Promise.all([1, 2, 3].map(() => queueWith(broker, numbers(10))));
    const inbox = collect(broker, queues, { slots: 4 });
    await inbox.take(4);
    const ready = async () =>
      (await Promise.all(queues.map((queue) => broker.measure(queue)))).map((load) => load.ready);
    await waitFor(async () => (await ready()).reduce((sum, count) => sum + count) === 26);
    expect(inbox.all).toHaveLength(4);
  });

  test.each([1, 8])("a long queue does not starve a short one, with %i slots", async (slots) => {
    const broker = connect(url);
    const queues = [await queueWith(broker, numbers(300, "long")), await queueWith(broker, numbers(10, "short"))];
    const order = (await collect(broker, queues, { slots, ack: true }).take(310)).map(bodyOf);
    expect(order.findLastIndex((body) => body.startsWith("short"))).toBeLessThan(150);
  });

  test("competing consumers get each message once", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker);
    const inboxes = [1, 2, 3].map(() => collect(connect(url), [queue], { slots: 5, ack: true }));
    await Promise.all(inboxes.map((inbox) => inbox.ready()));
    await Promise.all(numbers(600).map((body) => broker.publish(text(body), to(queue))));
    const bodies = () => inboxes.flatMap((inbox) => inbox.all.map(bodyOf));
    await waitFor(() => bodies().length >= 600);
    expect(bodies().sort()).toEqual(numbers(600).sort());
  });

  test("released messages return to the front, in order and uncounted", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, numbers(6));
    const first = collect(broker, [queue], { slots: 3 });
    const held = await first.take(3);
    await first.consumer.setQueues([]);
    await Promise.all(held.map((delivery) => delivery.release()));
    await expectLoad(broker, queue, { ready: 6 });
    const again = await collect(broker, [queue]).take(6);
    expect(again.map(bodyOf)).toEqual(numbers(6));
    expect(again.map(({ history }) => history.deaths)).toEqual([0, 0, 0, 0, 0, 0]);
    expect(again.map(({ history }) => history.lost)).toEqual([0, 0, 0, 0, 0, 0]);
  });

  test("only the first verdict counts", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, ["once"]);
    const inbox = collect(broker, [queue]);
    const delivery = await inbox.next();
    await Promise.all([delivery.ack(), delivery.release(), delivery.park(Date.now() + 60_000)]);
    await delivery.quarantine(new Refusal("rejected", "too late"));
    await inbox.consumer.close();
    expect(await broker.measure(queue)).toMatchObject({ ready: 0, scheduled: 0, quarantined: 0 });
    expect(inbox.all).toHaveLength(1);
  });

  test("a queue that is left out sends no more, and what is held from it stays held", async () => {
    const broker = connect(url);
    const [old, added] = [await queueWith(broker, ["held"]), await queueWith(broker, ["new"])];
    const inbox = collect(broker, [old]);
    const held = await inbox.next();
    await inbox.consumer.setQueues([added]);
    await broker.publish(text("unwanted"), to(old));
    await broker.publish(text("newer"), to(added));
    expect((await inbox.take(2)).map(bodyOf)).toEqual(["new", "newer"]);
    expect(inbox.consumer.queues).toEqual([added]);
    await held.ack();
    await inbox.consumer.close();
    await expectLoad(broker, old, { ready: 1 });
    expect(held.lost).toBe(false);
    expect(inbox.all).toHaveLength(3);
  });

  test("closing gives back what is held, and keeps the acknowledgements already made", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, numbers(5));
    const inbox = collect(broker, [queue]);
    const [first] = await inbox.take(5);
    void first.ack();
    await inbox.consumer.close();
    expect(inbox.consumer.ready).toBe(false);
    await expectLoad(broker, queue, { ready: 4 });
    expect((await collect(broker, [queue]).take(4)).map(bodyOf)).toEqual(["1", "2", "3", "4"]);
  });

  test("a queue that nobody has used measures as empty, and is not created", async () => {
    const broker = connect(url);
    const queue = uniqueName();
    const empty = { exists: name === "redis", ready: 0, scheduled: 0, dueSoon: 0, quarantined: 0 };
    expect(await broker.measure(queue)).toMatchObject(empty);
    expect(await broker.recover(queue)).toBe(0);
    expect(await broker.handBack(queue)).toBe(0);
    expect(await broker.measure(queue)).toMatchObject(empty);
  });

  test("a message of 8 MiB gets through", async () => {
    const broker = connect(url);
    const body = "0123456789abcdef".repeat(512 * 1024);
    const queue = await queueWith(broker, [body]);
    expect(bodyOf(await collect(broker, [queue], { ack: true }).next()) === body).toBe(true);
  });
}
