import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeEnvelope, decodeEnvelopeBytes, encodeEnvelope } from "../../../celery/brokers/redis/envelope.ts";
import { Refusal } from "../../../celery/messages/message.ts";
import { bodyOf, text, to } from "../fixtures.ts";

const SEEDED = { seed: 4, numRuns: 1000 };
const decode = (envelope: unknown) => decodeEnvelope(JSON.stringify(envelope));

test("a hand-built envelope may leave out or null everything but its body", () => {
  const body = Buffer.from("[[1], {}, null]");
  const properties = { body_encoding: "base64", priority: null, delivery_info: { exchange: null, routing_key: "q" } };
  expect(decode({ body: body.toString("base64"), headers: { id: "1" }, properties })).toEqual({
    message: { body, contentType: "application/json", contentEncoding: "utf-8", headers: { id: "1" }, deliveryMode: 2 },
    route: { exchange: "", routingKey: "q" },
    history: { lost: 0, deaths: 0 },
  });
  expect(bodyOf(decode({ body: "[[1], {}, null]", headers: null, properties: null }))).toBe("[[1], {}, null]");
  expect(bodyOf(decode({ body: [[1], {}, null], headers: [] }))).toBe("[[1],{},null]");
  expect(decode({ body: "", properties: { priority: "3" } }).message).toMatchObject({ priority: 3 });
});

test.each([
  "",
  "\x8d",
  "[]",
  "null",
  "{}",
  '{"body": 1}',
  '{"body": "", "headers": "x"}',
  '{"body": "", "properties": {"body_encoding": "hex"}}',
  `{"body": "", "headers": ${"[".repeat(100_000)}`,
])("case %# is refused as undecodable", (envelope) => {
  expect(bodyOf(decodeEnvelope(envelope))).toBe("refused: undecodable");
});

test("history counts only as the first key, in our spelling or Kombu's", () => {
  const history = (envelope: string) => decodeEnvelope(envelope).history;
  expect(history('{"celery_pool_history": {"v": 1, "lost": 2, "deaths": 1}, "body": ""}')).toEqual({
    lost: 2,
    deaths: 1,
  });
  expect(history('{"body":"","celery_pool_history":{"v":1,"lost":2,"deaths":1},"a":1}')).toEqual({
    lost: 0,
    deaths: 0,
  });
});

test("any message survives the trip", () => {
  const headers = fc.dictionary(fc.string(), fc.oneof(fc.string({ unit: "binary" }), fc.integer(), fc.constant(null)));
  const property = fc.property(fc.uint8Array(), headers, fc.string({ unit: "binary" }), (bytes, headers, name) => {
    const sent = text("", { body: Buffer.from(bytes), headers, contentType: name, replyTo: name, deliveryMode: 2 });
    const { message, route } = decodeEnvelopeBytes(Buffer.from(encodeEnvelope({ ...sent, priority: 1 }, to(name))));
    expect([message, route.routingKey]).toEqual([{ ...sent, priority: 1 }, name]);
  });
  fc.assert(property, SEEDED);
});

test("any bytes give a message or a reason", () => {
  const valid = Buffer.from(encodeEnvelope(text("body", { headers: { id: "1" } }), to("q")));
  const damaged = fc
    .tuple(fc.nat(valid.length), fc.nat(8), fc.uint8Array({ maxLength: 4 }))
    .map(([at, cut, bytes]) => Buffer.concat([valid.subarray(0, at), bytes, valid.subarray(at + cut)]));
  const any = fc.jsonValue({ maxDepth: 2 });
  const properties = fc.record({
    body_encoding: any,
    priority: any,
    expiration: any,
    delivery_info: any,
    reply_to: any,
  });
  const misshapen = fc.record({ body: any, headers: any, "content-type": any, properties: fc.oneof(any, properties) });
  const inputs = fc.oneof(
    fc.uint8Array(),
    damaged,
    misshapen.map((value) => Buffer.from(JSON.stringify(value))),
  );
  const property = fc.property(inputs, (bytes) => {
    const { message } = decodeEnvelopeBytes(Buffer.from(bytes));
    if (message instanceof Refusal) expect(message.reason).toBe("undecodable");
    else expect(message).toMatchObject({ body: expect.any(Buffer), contentType: expect.any(String), headers: {} });
  });
  fc.assert(property, { ...SEEDED, numRuns: 3000 });
});
