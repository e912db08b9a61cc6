// Real Kombu on one side and our broker on the other, with Kombu's defaults and with every name changed.
import { beforeAll, describe, expect, test } from "vitest";
import type { Broker } from "../../../celery/brokers/broker.ts";
import { parseTransportOptions } from "../../../celery/connection/transport-options.ts";
import { type Python, startPython } from "../../support/python.ts";
import { uniqueName } from "../../support/scratch.ts";
import { newRedisUrl } from "../../support/shared-services.ts";
import { bodyOf, collect, connect, expectLoad, overhear, queueWith, text, to } from "../fixtures.ts";
import { rawClient } from "./servers.ts";

const SET_UP = `
from kombu import Connection, Exchange, Queue
connection = Connection(url, transport_options=options)
producer = connection.Producer()

def take(queue, count):
    bodies = []
    def keep(body, message):
        bodies.append(body)
        message.ack()
    with connection.Consumer([queue], callbacks=[keep]):
        while len(bodies) < count:
            connection.drain_events(timeout=30)
    return bodies
`;

let python: Python;
beforeAll(() => {
  python = startPython();
});

describe.each([{}, { global_keyprefix: "shop:", priority_steps: [0, 1, 2, 7], sep: "|" }])("with %j", (options) => {
  let broker: Broker;
  let url: string;
  beforeAll(async () => {
    url = await newRedisUrl();
    broker = connect({ url, transportOptions: parseTransportOptions(options, "the options") });
    await python.run(SET_UP, { url, options });
  });

  test("each side serves the other's priorities in Kombu's order", async () => {
    const priorities = [200, 6, 1, 3, 0, 8];
    const [theirs, ours, reference] = [uniqueName(), uniqueName(), uniqueName()];
    const send = "for p in priorities: producer.publish(str(p), routing_key=queue, priority=p)";
    for (const queue of [theirs, reference]) await python.run(send, { queue, priorities });
    for (const priority of priorities) await broker.publish(text(`${priority}`, { priority }), to(ours));
    const expected = await python.run("take(Queue(queue), 6)", { queue: reference });
    await expectLoad(broker, theirs, { ready: 6 });
    expect((await collect(broker, [theirs], { ack: true }).take(6)).map(bodyOf)).toEqual(expected);
    expect(await python.run("take(Queue(queue), 6)", { queue: ours })).toEqual(expected);
  });

  test.each([
    ["direct", "a.b", "a.b"],
    ["topic", "é.*.b-c.#", "é.x.b-c.d.e"],
  ] as const)("each side finds the other's %s bindings, written alike", async (type, pattern, routingKey) => {
    const exchange = { name: uniqueName(), type };
    const [theirs, ours] = [uniqueName(), uniqueName()];
    const names = { ...exchange, pattern, routingKey, theirs };
    await python.run("bound = Queue(theirs, Exchange(name, type), pattern); bound(connection).declare()", names);
    await broker.declare({ exchange, routingKey: pattern, queue: ours });
    await python.run("producer.publish('from python', exchange=bound.exchange, routing_key=routingKey)");
    await broker.publish(text("from us"), { exchange, routingKey });
    expect(await python.run("take(bound, 2)")).toEqual(["from python", "from us"]);
    expect((await collect(broker, [ours], { ack: true }).take(2)).map(bodyOf)).toEqual(["from python", "from us"]);
    await broker.declare({ exchange, routingKey: pattern, queue: theirs });
    expect(await rawClient(url).scard(`${options.global_keyprefix ?? ""}_kombu.binding.${exchange.name}`)).toBe(2);
  });

  test("each side hears the other's broadcasts", async () => {
    const exchange = { name: uniqueName(), type: "fanout" as const };
    const { heard } = await overhear(broker, { exchange, routingKey: "worker.#" });
    await python.run("fanout = Exchange(name, 'fanout'); fanout(connection).declare()", exchange);
    await python.run("producer.publish('from python', exchange=fanout, routing_key='worker.online')");
    await heard("from python");
    let received: unknown;
    void python.run("take(Queue('listener', fanout, 'task.#'), 1)[0]").then((body) => {
      received = body;
    });
    const broadcast = () => broker.publish(text("from us"), { exchange, routingKey: "task.sent" }).then(() => received);
    await expect.poll(broadcast, { timeout: 30_000 }).toBe("from us");
  });

  test("Kombu reads a message that we have counted, parked and handed back", async () => {
    const queue = await queueWith(broker, ["well travelled"]);
    const inbox = collect(broker, [queue]);
    await (await inbox.next()).park(Date.now() + 3_600_000, { lost: 1, deaths: 1 });
    await inbox.consumer.close();
    await broker.handBack(queue);
    expect(await python.run("take(Queue(queue), 1)", { queue })).toEqual(["well travelled"]);
  });

  test("every key carries the prefix, and none is Kombu's record of unacknowledged work", async () => {
    const queue = await queueWith(broker, ["held", "parked"]);
    const [, parked] = await collect(broker, [queue]).take(2);
    await parked.park(Date.now() + 3_600_000);
    const keys = await rawClient(url).keys("*");
    expect(keys.filter((key) => key.includes(queue))).toHaveLength(4);
    expect(keys.filter((key) => !key.startsWith(options.global_keyprefix ?? "") || key.includes("unacked"))).toEqual(
      [],
    );
  });
});
