import { describe, expect, test } from "vitest";
import { EncodeError } from "../../celery/errors.ts";
import { type Message, Refusal } from "../../celery/messages/message.ts";
import {
  bodyOf,
  collect,
  connect,
  expectLoad,
  numbers,
  overhear,
  quarantined,
  queueWith,
  text,
  to,
} from "../brokers/fixtures.ts";
import { startPython } from "../support/python.ts";
import { uniqueName } from "../support/scratch.ts";
import { newRabbitMqUrl } from "../support/shared-services.ts";
import { waitFor } from "../support/wait.ts";
import { rawChannel, startWiretap } from "./raw.ts";

const url = await newRabbitMqUrl();
const python = startPython({ env: { CELERY_BROKER_URL: url } });
const sendFromKombu = (queue: string, options: string) =>
  python.run(
    `with app.producer_or_acquire() as p: p.publish(b"body", routing_key=queue, content_type="text/plain", content_encoding="utf-8", ${options})`,
    { queue },
  );

describe.concurrent("queues on RabbitMQ", () => {
  test("every queue that we declare is durable or exclusive, and QoS is never global, as RabbitMQ 4 demands", async () => {
    const tap = await startWiretap(url);
    const broker = connect(tap.url);
    const queue = await queueWith(broker, ["park", "refuse"]);
    const inbox = collect(broker, [queue]);
    const [first, second] = await inbox.take(2);
    await Promise.all([first.park(Date.now() + 900), second.quarantine(new Refusal("unsigned", ""))]);
    await overhear(broker);
    await overhear(broker, { exchange: { name: "celery.pidbox", type: "fanout", durable: false } });
    inbox.consumer.setWindow({ slots: 8, readAhead: 32 });
    await broker.publish(text("streamed"), to(queue));
    await waitFor(() => tap.fieldsOf("BasicQos").some(({ prefetchCount }) => prefetchCount > 1));
    const declared = tap.fieldsOf("QueueDeclare").filter(({ passive }) => !passive);
    expect(declared.map((fields) => fields.queue.replace(queue, "Q"))).toEqual(
      expect.arrayContaining(["Q", "Q.resume", "Q.index", "Q.quarantine", "Q.delay.final"]),
    );
    expect(declared.filter(({ queue: name }) => name.startsWith("private"))).toHaveLength(2);
    expect(declared.filter(({ durable, exclusive }) => !durable && !exclusive)).toEqual([]);
    expect(tap.fieldsOf("BasicQos").filter(({ global }) => global)).toEqual([]);
  });

  test.each([
    ["priorities", { "x-max-priority": 5 }, { maxPriority: 5 }],
    ["quorum", { "x-queue-type": "quorum" }, { queueType: "quorum" as const }],
    ["no arguments", {}, {}],
  ])("a queue with %s is made as Kombu makes it, and used as it is", async (_, args, transportOptions) => {
    const [ours, theirs] = [await queueWith(connect({ url, transportOptions })), uniqueName()];
    const declare = `
import kombu
with app.connection_for_write() as c:
    for name in names: kombu.Queue(name, kombu.Exchange(name), name, queue_arguments=args).bind(c).declare()`;
    await python.run(declare, { names: [ours, theirs], args });
    const broker = connect({ url, transportOptions: { maxPriority: 9 } });
    const route = { exchange: { name: theirs, type: "topic" as const }, routingKey: theirs, queue: theirs };
    await broker.publish(text("hello"), route);
    expect(bodyOf(await collect(broker, [theirs]).next())).toBe("hello");
  });

  test("a deleted queue is made again, by a publisher and by a consumer", async () => {
    const [broker, raw] = [connect(url), await rawChannel(url)];
    const queue = await queueWith(broker, ["gone"]);
    await raw.deleteQueue(queue);
    await broker.publish(text("kept"), to(queue));
    const inbox = collect(broker, [queue]);
    const kept = await inbox.next();
    await waitFor(async () => (await raw.checkQueue(queue)).consumerCount === 1);
    await kept.ack();
    await raw.deleteQueue(queue);
    await expectLoad(broker, queue, { exists: true });
    raw.sendToQueue(queue, Buffer.from("after"));
    expect([kept, await inbox.next()].map(bodyOf)).toEqual(["kept", "after"]);
  });

  test("a queue that is full refuses a message, and says so", async () => {
    const queue = uniqueName();
    await (await rawChannel(url)).assertQueue(queue, { maxLength: 1, overflow: "reject-publish" });
    const broker = connect(url);
    await broker.publish(text("fits"), to(queue));
    await expect(broker.publish(text("does not"), to(queue))).rejects.toMatchObject({ outcome: "refused" });
  });

  test("a copy loses what would delete, refuse or multiply it, and can wait in the same queue twice", async () => {
    const [broker, raw] = [connect(url), await rawChannel(url)];
    const [queue, witness] = [await queueWith(broker), await queueWith(broker)];
    const inbox = collect(broker, [queue]);
    const copies = [];
    await raw.consume(witness, (copy) => copies.push(copy), { noAck: true });
    await waitFor(async () => (await raw.checkQueue(queue)).consumerCount === 1);
    raw.sendToQueue(queue, Buffer.from("x"), { expiration: 0, userId: "guest", CC: witness, headers: { id: "1" } });
    let delivery = await inbox.next();
    for (let round = 0; round < 3; round++) {
      const dueAt = Date.now() + 700;
      await delivery.park(dueAt);
      const returned = await inbox.next();
      expect(returned.at).toBeGreaterThanOrEqual(dueAt);
      delivery = returned;
    }
    expect((delivery.message as Message).headers).toEqual({ id: "1", CC: [witness] });
    expect(delivery.route).toEqual({ exchange: "", routingKey: queue });
    expect(copies).toHaveLength(1);
  });

  test("a delay passes through its stages, counts as due soon at the end, and is never early", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, numbers(3));
    const inbox = collect(broker, [queue]);
    const [far, ...near] = await inbox.take(3);
    await far.park(Date.now() + 240_000);
    const dueAt = [Date.now() + 3700, Date.now() + 10_300];
    await Promise.all(near.map((delivery, at) => delivery.park(dueAt[at])));
    await waitFor(async () => (await broker.measure(queue)).dueSoon > 0);
    const returned = await inbox.take(2);
    expect(returned.map(bodyOf)).toEqual(["1", "2"]);
    for (const [at, delivery] of returned.entries()) expect(delivery.at).toBeGreaterThanOrEqual(dueAt[at]);
    await expectLoad(broker, queue, { scheduled: 1, dueSoon: 0 });
  });

  test("headers too long for amqplib to write are parked, quarantined and requeued all the same", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker);
    const long = { headers: { long: "x".repeat(100_000) } };
    await expect(broker.publish(text("body", long), to(queue))).rejects.toThrow(EncodeError);
    await sendFromKombu(queue, 'headers={"long": "x" * 100_000}');
    const inbox = collect(broker, [queue]);
    await (await inbox.next()).park(Date.now() + 300);
    await (await inbox.next()).quarantine(new Refusal("unsigned", ""));
    expect((await quarantined(broker, queue))[0].bytes.toString()).toBe("body");
    await broker.visitQuarantine(queue, () => "requeue");
    expect((await inbox.next()).message).toMatchObject(text("body", long));
  });

  test("a requeued message bears no trace of us, and Kombu reads its headers as it wrote them", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker);
    const headers = '{"small": 1, "wide": 300, "big": 2**40, "half": 0.5, "list": [60, None], "table": {"!": "int"}}';
    await sendFromKombu(queue, `headers=${headers}`);
    const inbox = collect(broker, [queue]);
    await (await inbox.next()).quarantine(new Refusal("unsigned", ""));
    await inbox.consumer.close();
    await broker.visitQuarantine(queue, () => "requeue");
    const read = `
with app.connection_for_read() as c: got = c.default_channel.basic_get(queue, no_ack=True)
[got.headers, ${headers}]`;
    const [got, sent] = await python.run(read, { queue });
    expect(got).toEqual(sent);
  });

  test("quarantine on a quorum queue keeps its order from one visit to the next", async () => {
    const broker = connect({ url, transportOptions: { queueType: "quorum" } });
    const queue = await queueWith(broker, numbers(50));
    const deliveries = await collect(broker, [queue]).take(50);
    await Promise.all(deliveries.map((delivery) => delivery.quarantine(new Refusal("unsigned", ""))));
    await expectLoad(broker, queue, { quarantined: 50 });
    for (let visit = 0; visit < 2; visit++) expect((await quarantined(broker, queue)).map(bodyOf)).toEqual(numbers(50));
  });

  test("the last of our consumers to leave gives what it held to those that know only the work queue", async () => {
    const [broker, raw] = [connect(url), await rawChannel(url)];
    const queue = await queueWith(broker, numbers(3));
    const inbox = collect(broker, [queue], { slots: 3 });
    await inbox.take(3);
    const received: string[] = [];
    await raw.consume(queue, (message) => received.push(String(message?.content)), { noAck: true });
    await inbox.consumer.close();
    await waitFor(() => received.length === 3);
    expect(received).toEqual(numbers(3));
  });

  test("measuring declares nothing, and stops asking for queues that are not there", async () => {
    const worker = connect(url);
    const [plain, queue] = [await queueWith(worker, ["one"]), await queueWith(worker, numbers(2))];
    const [first, second] = await collect(worker, [queue]).take(2);
    const tap = await startWiretap(url);
    const operator = connect(tap.url);
    await first.park(Date.now() + 240_000);
    await expectLoad(operator, queue, { scheduled: 1, quarantined: 0 });
    await second.quarantine(new Refusal("unsigned", ""));
    await expectLoad(operator, queue, { scheduled: 1, quarantined: 1 });
    const measureBoth = async () => {
      for (let round = 0; round < 20; round++) await Promise.all([operator.measure(plain), operator.measure(queue)]);
    };
    await measureBoth();
    const misses = tap.fieldsOf("ChannelClose").length;
    await measureBoth();
    expect(tap.fieldsOf("ChannelClose").length - misses).toBeLessThanOrEqual(1);
    expect(tap.fieldsOf("QueueDeclare").filter(({ passive }) => !passive)).toEqual([]);
    expect(tap.fieldsOf("ConnectionOpen")).toHaveLength(1);
  });
});
