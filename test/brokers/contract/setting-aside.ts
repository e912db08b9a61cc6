import { expect, test } from "vitest";
import type { QuarantineVerdict } from "../../../celery/brokers/broker.ts";
import { Refusal } from "../../../celery/messages/message.ts";
import type { TestBroker } from "../../support/brokers.ts";
import { bodyOf, collect, connect, expectLoad, numbers, quarantined, queueWith, text, to } from "../fixtures.ts";

const DAY_MS = 86_400_000;

export function settingAside({ url }: TestBroker) {
  test("a parked message frees its slot, and comes back when due and no sooner", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, ["later", "now"]);
    const inbox = collect(broker, [queue], { slots: 1 });
    const dueAt = Date.now() + 2500;
    await (await inbox.next()).park(dueAt);
    const second = await inbox.next();
    expect(bodyOf(second)).toBe("now");
    await second.ack();
    const returned = await inbox.next();
    expect(bodyOf(returned)).toBe("later");
    expect(returned.at).toBeGreaterThanOrEqual(dueAt);
    expect(returned.history).toEqual({ lost: 0, deaths: 0 });
  });

  test("identical messages parked for months stay apart, outlive the consumer, and can be handed back", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, ["same", "same", "same"]);
    const inbox = collect(broker, [queue]);
    const dueAt = Date.now() + 90 * DAY_MS;
    await Promise.all((await inbox.take(3)).map((delivery) => delivery.park(dueAt)));
    await inbox.consumer.close();
    await expectLoad(broker, queue, { ready: 0, scheduled: 3, dueSoon: 0 });
    expect(await broker.handBack(queue)).toBe(3);
    await expectLoad(broker, queue, { ready: 3, scheduled: 0 });
  });

  test("with no consumer left, parked work turns ready by itself", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, ["wake up"]);
    const inbox = collect(broker, [queue]);
    const delivery = await inbox.next();
    await inbox.consumer.setQueues([]);
    await delivery.park(Date.now() + 1500);
    await inbox.consumer.close();
    await expectLoad(broker, queue, { ready: 1, scheduled: 0 });
  });

  test("history travels with the message, outside its headers", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker);
    await broker.publish(text("suspect", { headers: { id: "1" } }), to(queue));
    const inbox = collect(broker, [queue]);
    await (await inbox.next()).park(Date.now(), { lost: 2, deaths: 1 });
    const counted = await inbox.next();
    expect(counted.history).toEqual({ lost: 2, deaths: 1 });
    await counted.park(Date.now());
    const unchanged = await inbox.next();
    expect(unchanged.history).toEqual({ lost: 2, deaths: 1 });
    expect(unchanged.message).toMatchObject({ headers: { id: "1" } });
  });

  test("quarantine keeps the message and the reason, and requeue restores it with a clean history", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker);
    await broker.publish(text("bad\nbody", { headers: { id: "7" }, correlationId: "7", priority: 6 }), to(queue));
    const inbox = collect(broker, [queue]);
    const original = await inbox.next();
    await original.park(Date.now(), { lost: 4, deaths: 3 });
    await (await inbox.next()).quarantine(new Refusal("poison", 'it "killed"\nits worker ☠'));
    await expectLoad(broker, queue, { ready: 0, quarantined: 1 });
    const [entry] = await quarantined(broker, queue);
    expect(entry).toMatchObject({ queue, reason: "poison", detail: 'it "killed"\nits worker ☠' });
    expect(entry.message).toEqual(original.message);
    expect(Math.abs(Date.parse(entry.time) - Date.now())).toBeLessThan(120_000);
    await broker.visitQuarantine(queue, ({ id }) => (id === entry.id ? "requeue" : "keep"));
    const restored = await inbox.next();
    expect(restored.message).toEqual(original.message);
    expect(restored.history).toEqual({ lost: 0, deaths: 0 });
    await expectLoad(broker, queue, { quarantined: 0 });
  });

  test("a visit goes oldest first and carries out each verdict", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, numbers(130));
    const inbox = collect(broker, [queue], { slots: 130 });
    await Promise.all((await inbox.take(130)).map((delivery) => delivery.quarantine(new Refusal("unsigned", ""))));
    await inbox.consumer.close();
    const verdictFor = (n: number) => (n === 120 ? "stop" : ["keep", "requeue", "purge"][n % 3]) as QuarantineVerdict;
    const seen: string[] = [];
    await broker.visitQuarantine(queue, (entry) => verdictFor(seen.push(bodyOf(entry)) - 1));
    expect(seen).toEqual(numbers(121));
    await expectLoad(broker, queue, { ready: 40, quarantined: 50 });
    expect((await quarantined(broker, queue)).map(bodyOf)).toEqual(
      numbers(130).filter((_, n) => n >= 120 || n % 3 === 0),
    );
    expect((await collect(broker, [queue]).take(40)).map(bodyOf)).toEqual(numbers(120).filter((_, n) => n % 3 === 1));
  });

  test("a requeue ends even though a worker refuses everything again", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, numbers(120));
    broker.consume({
      node: "strict@host",
      queues: [queue],
      window: { slots: 20, readAhead: 0 },
      onDeliveries(deliveries) {
        for (const delivery of deliveries) void delivery.quarantine(new Refusal("unsigned", ""));
      },
    });
    await expectLoad(broker, queue, { quarantined: 120 });
    let visits = 0;
    await broker.visitQuarantine(queue, () => (++visits > 1000 ? "stop" : "requeue"));
    expect(visits).toBe(120);
    await expectLoad(broker, queue, { quarantined: 120 });
  });
}
