import type { Message as Arrival } from "amqplib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { copyOf, wrappedCopyOf } from "../../celery/brokers/amqp/copy.ts";
import { STAGES, stagesFor, stagesNeeded } from "../../celery/brokers/amqp/delay-stages.ts";
import { type Envelope, MAX_BODY_BYTES, readEnvelope, writeEnvelope } from "../../celery/brokers/amqp/envelope.ts";
import { readTable, writeTable } from "../../celery/brokers/amqp/header-table.ts";
import { NOTE_HEADER } from "../../celery/brokers/amqp/note.ts";
import { readQuarantined } from "../../celery/brokers/amqp/quarantine.ts";
import { EncodeError } from "../../celery/errors.ts";
import { REFUSAL_REASONS, Refusal } from "../../celery/messages/message.ts";
import { parseWire, stringifyWire } from "../../celery/serialization/json.ts";
import { ExactNumber } from "../../celery/serialization/wire.ts";
import { text } from "../brokers/fixtures.ts";
import { codec } from "./raw.ts";

const SEEDED = { seed: 20_261_221, numRuns: 300 };
const scratch = Buffer.alloc(1 << 20);
const encode = (table: object) => Buffer.from(scratch.subarray(4, codec.encodeTable(scratch, table, 0)));
const travel = (table: object) => codec.decodeFields(encode(table));
const arrive = ({ content, options }: Envelope) =>
  ({ content, fields: {}, properties: { ...options, headers: travel(options.headers) } }) as Arrival;
const nested = (depth: number) => Array.from({ length: depth }).reduce((inner) => [inner], 1);

const key = fc.oneof(fc.string({ unit: "grapheme", maxLength: 8 }), fc.constantFrom("!", "value", "__proto__"));
const tableOf = (leaf: fc.Arbitrary<unknown>, wrap = (table: object) => table) => {
  const entries = (value: fc.Arbitrary<unknown>) =>
    fc.array(fc.tuple(key, value), { maxLength: 5 }).map((pairs) => Object.fromEntries(pairs));
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof({ maxDepth: 3 }, leaf, fc.array(tie("value"), { maxLength: 4 }), entries(tie("value")).map(wrap)),
  }));
  return entries(value);
};
const plain = fc.oneof(
  fc.constantFrom(null, true, false, "table", "int"),
  fc.string({ unit: "grapheme" }),
  fc.maxSafeInteger(),
  fc.integer({ min: -200, max: 200 }),
  fc.double({ noNaN: true, noDefaultInfinity: true }).filter((number) => !Object.is(number, -0)),
);
const typed = (type: string, value: fc.Arbitrary<unknown>) => fc.record({ "!": fc.constant(type), value });
const anyAmqpTable = tableOf(
  fc.oneof(
    plain,
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    typed("timestamp", fc.oneof(fc.nat(), fc.bigInt(0n, 2n ** 64n - 1n))),
    typed("decimal", fc.record({ places: fc.nat(255), digits: fc.nat(2 ** 32 - 1) })),
    typed("long", fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n)),
    typed(
      "double",
      fc.double().filter((number) => !Object.is(number, -0)),
    ),
    typed("byte", fc.integer({ min: -128, max: 127 })),
  ),
  (table) => ({ "!": "table", value: table }),
);

describe("header tables", () => {
  test("any plain headers arrive as they were written", () => {
    fc.assert(
      fc.property(tableOf(plain), (headers) => {
        expect(stringifyWire(readTable(travel(writeTable(headers))) ?? null)).toBe(stringifyWire(headers));
      }),
      SEEDED,
    );
  });

  test("any table that another client writes reads as JSON, and the same again from either kind of copy", () => {
    fc.assert(
      fc.property(anyAmqpTable, (headers) => {
        const original = arrive({ content: Buffer.from("body"), options: { headers } });
        const read = (arrival: Arrival) => {
          const message = readEnvelope(arrival);
          if (message instanceof Refusal) throw new Error(message.detail);
          return [message.body.toString(), parseWire(stringifyWire(message.headers))];
        };
        const wrapped = arrive(wrappedCopyOf(original, { lost: 1 }));
        expect(read(arrive(copyOf(original, { lost: 1 })))).toEqual(read(original));
        expect(read(wrapped)).toEqual(read(original));
        expect(read(arrive(copyOf(wrapped, undefined)))).toEqual(read(original));
      }),
      SEEDED,
    );
  });

  test("a forged note gives a message or a reason, never a crash", () => {
    const names = "wrapped lost deaths cc exchange routing_key id reason detail time".split(" ");
    const note = fc.dictionary(fc.constantFrom(...names), fc.oneof(plain, fc.nat(40), fc.array(plain)));
    fc.assert(
      fc.property(note, fc.oneof(fc.json(), fc.string()), (fields, body) => {
        const headers = { [NOTE_HEADER]: { ...fields, version: 1 } };
        const arrival = arrive({ content: Buffer.from(body), options: { headers } });
        const { reason, message } = readQuarantined("q", arrive(copyOf(arrival, {})));
        expect(REFUSAL_REASONS).toContain(reason);
        expect(message instanceof Refusal || Buffer.isBuffer(message.body)).toBe(true);
      }),
      SEEDED,
    );
  });

  test.each([
    [1, "I"],
    [-(2 ** 31), "I"],
    [2 ** 31, "l"],
    [new ExactNumber("9007199254740993"), "l"],
    [new ExactNumber("1.0"), "d"],
    [new ExactNumber("1".repeat(30)), "d"],
    [0.5, "d"],
  ])("%o is written with the type %s, which every py-amqp reads right", (value, type) => {
    expect(encode(writeTable({ n: value })).toString("latin1", 2, 3)).toBe(type);
  });

  test("AMQP's own types read as Kombu's markers", () => {
    const table = {
      at: { "!": "timestamp", value: 86_400 },
      price: { "!": "decimal", value: { places: 3, digits: 2 ** 32 - 15 } },
    };
    expect(readTable(travel(table))).toEqual({
      at: { __type__: "datetime", __value__: "1970-01-02T00:00:00.000000+00:00" },
      price: { __type__: "decimal", __value__: "-0.015" },
    });
  });

  test.each([
    ["NaN", { headers: { n: new ExactNumber("NaN") } }],
    ["a long name", { headers: { ["é".repeat(128)]: 1 } }],
    ["deep nesting", { headers: { deep: nested(101) } }],
    ["a CC that is no list", { headers: { CC: "someone" } }],
    ["a body over the limit", { body: Buffer.alloc(MAX_BODY_BYTES + 1) }],
  ])("%s is refused before it can close the channel", (_, more) => {
    expect(() => writeEnvelope(text("", more))).toThrow(EncodeError);
  });

  test("deep headers are refused on arrival, and can still be copied", () => {
    const arrival = arrive({ content: Buffer.from("x"), options: { headers: { deep: nested(20_000) } } });
    expect(readEnvelope(arrival)).toMatchObject({ reason: "too_large" });
    expect(readEnvelope(arrive(copyOf(arrival, {})))).toMatchObject({ reason: "too_large" });
    expect(readQuarantined("q", arrive(wrappedCopyOf(arrival, {}))).bytes.toString()).toBe("x");
  });
});

test("a delay's stages add up to it, rounded up to 250 ms, and need only queues that are made for it", () => {
  const delays = fc.oneof(fc.integer({ min: 1, max: 20_000 }), fc.integer({ min: 1, max: 97 * 86_400_000 }));
  fc.assert(
    fc.property(delays, fc.nat(10_000), (delay, spent) => {
      const total = stagesFor(delay).reduce((sum, { waitMs }) => sum + waitMs, 0);
      expect(total).toBe(Math.ceil(delay / 250) * 250);
      for (const stage of stagesFor(delay - spent)) expect(STAGES.indexOf(stage)).toBeLessThan(stagesNeeded(delay));
    }),
    SEEDED,
  );
  expect(stagesFor(Number.POSITIVE_INFINITY)).toHaveLength(STAGES.length);
});
