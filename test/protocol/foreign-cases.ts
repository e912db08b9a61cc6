import { randomUUID } from "node:crypto";
import { connect } from "amqplib";
import { Redis } from "ioredis";
import { expect, test } from "vitest";
import { cleanUp } from "../support/cleanup.ts";
import { quarantined } from "./quarantined.ts";
import type { Running } from "./system.ts";

interface Raw {
  body: unknown;
  headers?: object;
  contentType?: string;
}

const task = "tasks.echo";

/** Messages as producers that cannot be installed here write them. */
const SHAPES: [string, (id: string) => Raw][] = [
  [
    "gocelery's v1",
    (id) => ({ body: { id, task, args: [1], kwargs: { a: 2 }, retries: 0, eta: null, expires: null } }),
  ],
  [
    "gocelery's v2",
    (id) => ({
      headers: { lang: "go", task, id, root_id: id, retries: 0, timelimit: [60, null], argsrepr: "[1]", eta: null },
      body: [[1], { a: 2 }, { callbacks: null, errbacks: null, chain: null, chord: null }],
    }),
  ],
  ["a C++ client's, with two headers", (id) => ({ headers: { id, task }, body: [[1], { a: 2 }, {}] })],
  ["one with a null embed", (id) => ({ headers: { id, task }, body: [[1], { a: 2 }, null] })],
  [
    "one with no embed, and a charset",
    (id) => ({ headers: { id, task }, body: [[1], { a: 2 }], contentType: "application/json; charset=utf-8" }),
  ],
  [
    "a hybrid, whose headers win",
    (id) => ({ headers: { id, task }, body: { task: "other", args: [1], kwargs: { a: 2 } } }),
  ],
  [
    "one whose times end in Z",
    (id) => ({
      headers: { id, task, eta: "2020-01-01T00:00:00.123Z", expires: "2999-01-01T00:00:00Z" },
      body: [[1], { a: 2 }, {}],
    }),
  ],
];

export function foreignCases(it: Running, broker: "redis" | "rabbitmq"): void {
  async function push({ body, headers, contentType = "application/json" }: Raw): Promise<void> {
    const bytes = Buffer.from(JSON.stringify(body));
    if (broker === "rabbitmq") {
      const connection = await connect(it.system.broker.url);
      cleanUp(() => connection.close());
      (await connection.createChannel()).publish("celery", "celery", bytes, { headers, contentType });
      return;
    }
    const redis = new Redis(it.system.broker.url);
    cleanUp(() => redis.disconnect());
    // Every one has the same delivery tag, as a careless producer's would.
    const properties = {
      body_encoding: "base64",
      delivery_tag: "1",
      priority: null,
      delivery_info: { exchange: null },
    };
    await redis.lpush(
      "celery",
      JSON.stringify({ body: bytes.toString("base64"), "content-type": contentType, headers, properties }),
    );
  }

  test.each(SHAPES)("sends %s", async (_, shape) => {
    const id = randomUUID();
    await push(shape(id));
    expect(await it.app.asyncResult(id).get()).toEqual({ args: [1], kwargs: { a: 2 } });
  });

  test("sends a marker that we do not know, which stays an object", async () => {
    const [id, marker] = [randomUUID(), { __type__: "money", __value__: "5 EUR" }];
    await push({ headers: { id, task }, body: [[marker], {}, {}] });
    expect(await it.app.asyncResult(id).get()).toEqual({ args: [marker], kwargs: {} });
  });

  test("uses Celery's X.509 format, and is pointed to our signing", async () => {
    const id = randomUUID();
    await push({ headers: { id, task }, body: "c2lnbmVy", contentType: "application/data" });
    expect((await quarantined(it.system, id)).detail).toMatch(/X\.509.*celery_pool\.sign/);
  });
}
