import { expect, test } from "vitest";
import { PublishError, type ReceivedMessage } from "../../celery/index.ts";
import { uniqueName } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";
import type { Running } from "./system.ts";

/** What our client publishes, as Kombu receives it. */
export function producingCases(it: Running, broker: "redis" | "rabbitmq"): void {
  const declare = (queue: string, exchange: string, type: string, key: string) =>
    it.python.run(
      `
      import kombu
      with app.connection() as connection:
          kombu.Queue(queue, kombu.Exchange(exchange, type), key)(connection).declare()`,
      { queue, exchange, type, key },
    );
  const take = (queue: string) =>
    it.python.run(
      `
      import kombu
      with app.connection() as connection:
          get = lambda: kombu.Queue(queue)(connection).get(no_ack=True, accept=["json", "msgpack"])
          taken = [dict(body=m.payload, headers=m.headers, type=m.content_type, **m.properties) for m in iter(get, None)]
      taken`,
      { queue },
    );
  const bodies = async (queue: string) => (await take(queue)).map(({ body }: { body: unknown }) => body);

  test("writes a task's headers as Python does", async () => {
    const queue = uniqueName();
    const eta = new Date("2030-01-01T00:00:00.123Z");
    const options = { queue, eta, timeLimit: 300, softTimeLimit: "1m", priority: 3, headers: { size: 200 } };
    const { id } = await it.app.sendTask("tasks.add", { args: [1, 2], ...options });
    expect(await take(queue)).toMatchObject([
      {
        body: [[1, 2], {}, { callbacks: null, errbacks: null, chain: null, chord: null }],
        headers: { id, root_id: id, eta: "2030-01-01T00:00:00.123000+00:00", timelimit: [300, 60], size: 200 },
        ...{ correlation_id: id, priority: 3, delivery_mode: 2 },
      },
    ]);
  });

  test("sets a plain message's properties, serializer and compression", async () => {
    const queue = uniqueName();
    const properties = { expiration: "10m", deliveryMode: "transient", correlationId: "c", replyTo: "r" } as const;
    await it.app.publish(
      { a: [1] },
      { queue, serializer: "msgpack", compression: "zlib", headers: { h: 1 }, ...properties },
    );
    expect(await take(queue)).toMatchObject([
      {
        ...{ body: { a: [1] }, type: "application/x-msgpack", headers: { h: 1, compression: "application/x-gzip" } },
        ...{ expiration: "600000", delivery_mode: 1, correlation_id: "c", reply_to: "r" },
      },
    ]);
  });

  test.each([
    ["direct", "png", ["png"]],
    ["topic", "image.*", ["image.png"]],
  ] as const)("routes through a %s exchange by Kombu's bindings", async (exchangeType, key, arriving) => {
    const [queue, exchange] = [uniqueName(), uniqueName("x")];
    await declare(queue, exchange, exchangeType, key);
    for (const routingKey of ["png", "image.png", "image.png.large"]) {
      await it.app.publish(routingKey, { exchange, exchangeType, routingKey });
    }
    expect(await bodies(queue)).toEqual(arriving);
  });

  test("sends to a queue by its name through the anonymous exchange, and hears when nothing takes a mandatory message", async () => {
    const queue = uniqueName();
    await it.app.publish(1, { exchange: "", routingKey: queue });
    expect(await bodies(queue)).toEqual([1]);
    const unbound = { exchange: uniqueName("x"), routingKey: "nowhere" };
    await it.app.publish(2, unbound);
    const error = await it.app.publish(3, { ...unbound, mandatory: true }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(PublishError);
    expect(error.outcome).toBe("unroutable");
  });

  test("reaches every consumer of a fanout exchange", async () => {
    const binding = { exchange: uniqueName("x"), exchangeType: "fanout" } as const;
    const app = it.system.client({ signing: it.system.signing });
    const heard: [unknown, ReceivedMessage][] = [];
    for (const _ of [1, 2]) await app.consume(uniqueName(), (...message) => heard.push(message), binding);
    await app.publish({ at: new Date(0) }, { ...binding, headers: { h: 1 } });
    await waitFor(() => heard.length === 2, { what: `both consumers on ${broker}` });
    for (const [body, { headers, signedBy }] of heard) {
      expect([body, headers, signedBy !== undefined]).toEqual([{ at: new Date(0) }, { h: 1 }, it.system.signed]);
    }
  });

  test("consumes what Kombu publishes, unless it lacks a signature that is needed", async () => {
    const queue = uniqueName();
    const app = it.system.client({ signing: it.system.signing });
    const heard: unknown[] = [];
    await app.consume(queue, (body) => heard.push(body));
    await it.python.run(
      `
      import kombu
      with kombu.Connection(url) as connection:
          for body in ["text", b"\\xff", {"a": 1}]:
              connection.Producer().publish(body, routing_key=queue)`,
      { queue, url: it.system.broker.url },
    );
    await app.publish("ours", { queue });
    await waitFor(() => heard.length >= (it.system.signed ? 1 : 4));
    const kombus = it.system.signed ? [] : ["text", Buffer.from([255]), { a: 1 }];
    expect(heard).toEqual(expect.arrayContaining([...kombus, "ours"]));
    expect(heard).toHaveLength(kombus.length + 1);
  });
}
