import { deflateSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { DecodeError } from "../../celery/errors.ts";
import { type Message, Refusal } from "../../celery/messages/message.ts";
import { decodeTask } from "../../celery/messages/task-request.ts";
import { parseWire, stringifyWire } from "../../celery/serialization/json.ts";
import { SERIALIZERS } from "../../celery/serialization/serializers.ts";
import { fromWire, toWire } from "../../celery/serialization/values.ts";
import type { Wire, WireObject } from "../../celery/serialization/wire.ts";

const seeded = { seed: 20301, numRuns: 300 };
const ALL = ["json", "msgpack", "yaml"];
const json = fc.jsonValue({ stringUnit: "binary" }).map((value) => JSON.parse(JSON.stringify(value)) as Wire);

function message(body: Buffer | string, rest: Partial<Message> = {}): Message {
  const headers = { task: "add", id: "1", ...rest.headers };
  return { contentType: "application/json", contentEncoding: "utf-8", ...rest, headers, body: Buffer.from(body) };
}

describe("JSON", () => {
  test.each([
    "[1.0, -0.0, 1e+16, 2.5]",
    "[9007199254740993, -123456789012345678901234567890]",
    "[NaN, Infinity, -Infinity]",
    '{"10": 1, "2": 2, "b": {"7": null, "3": 1.0}}',
    '{"__proto__": 1.0, "toJSON": "x"}',
  ])("%s is written as it was read", (text) => {
    expect(stringifyWire(parseWire(text))).toBe(text);
  });

  test("both readers agree with JSON.parse", () => {
    const agree = (value: Wire) => {
      const exact = parseWire(`[NaN, ${JSON.stringify(value, null, 1)}]`) as Wire[];
      expect(JSON.parse(stringifyWire(exact[1] ?? null))).toEqual(value);
      expect(JSON.parse(stringifyWire(parseWire(JSON.stringify(value))))).toEqual(value);
    };
    fc.assert(fc.property(json, agree), seeded);
  });

  test("an error does not quote the input", () => {
    expect(() => parseWire('{"password": hunter2}')).toThrow(/^This is not valid JSON \(at character 14\)$/);
  });
});

describe.each(Object.values(SERIALIZERS))("$name", (serializer) => {
  test("keeps floats, long integers and bytes", () => {
    const text = '[1.0, 9007199254740993, NaN, 1e-7, 4294967296, "y", {"__type__": "base64", "__value__": "AP8="}]';
    expect(stringifyWire(serializer.read(serializer.write(parseWire(text))))).toBe(text);
  });

  test("any bytes give a value or a DecodeError", () => {
    const sample = serializer.write([[1, "two", { three: [3.5, null] }], {}, {}]);
    const damaged = fc
      .tuple(fc.nat(sample.length), fc.uint8Array({ maxLength: 8 }), fc.nat(3))
      .map(([at, bytes, cut]) => Buffer.concat([sample.subarray(0, at), bytes, sample.subarray(at + cut)]));
    const read = (bytes: Uint8Array) => {
      try {
        fromWire(serializer.read(Buffer.from(bytes)));
      } catch (error) {
        expect(error).toBeInstanceOf(DecodeError);
      }
    };
    fc.assert(fc.property(fc.oneof(damaged, fc.uint8Array()), read), seeded);
  });

  test("deep nesting is refused", () => {
    const deep =
      serializer.name === "msgpack" ? Buffer.alloc(50_000, 0x91) : Buffer.from("[".repeat(5000) + "]".repeat(5000));
    expect(() => serializer.read(deep)).toThrow(DecodeError);
  });
});

describe("a task message", () => {
  test("any headers and body give a request or a refusal", () => {
    const names = fc.constantFrom("task", "id", "eta", "expires", "retries", "timelimit", "group", "compression");
    const decode = (headers: Record<string, Wire>, body: Wire) => {
      const decoded = decodeTask(message(JSON.stringify(body), { headers: headers as WireObject }), ALL);
      expect(decoded instanceof Refusal ? decoded.detail : decoded.task).toEqual(expect.any(String));
    };
    const bodies = fc.oneof(json, fc.tuple(fc.array(json), fc.constant({}), json));
    fc.assert(fc.property(fc.dictionary(names, json), bodies, decode), seeded);
  });

  test("a compression bomb is refused", () => {
    const bomb = message(deflateSync(Buffer.alloc(65 << 20, " "), { level: 1 }), { headers: { compression: "zlib" } });
    expect(decodeTask(bomb, ALL)).toMatchObject({ reason: "too_large" });
  });

  test("YAML that builds objects or multiplies aliases is refused", () => {
    const levels = Array.from({ length: 12 }, (_, n) => `&a${n + 1} [${`*a${n}, `.repeat(9)}]`);
    for (const body of ["[[!!python/object/apply:os.getcwd []], {}]", `[[&a0 1, ${levels.join(", ")}], {}]`]) {
      expect(decodeTask(message(body, { contentType: "application/x-yaml" }), ALL)).toMatchObject({
        reason: "undecodable",
      });
    }
  });
});

test("what cannot be sent is named", () => {
  const loop: unknown[] = [];
  loop.push(loop);
  expect(() => toWire(loop)).toThrow(/contains itself/);
  expect(() => toWire([Promise.resolve()])).toThrow(/await it first/);
  expect(() => toWire({ run() {} })).toThrow(/A function cannot be sent/);
  expect(() => toWire(new Date(Number.NaN))).toThrow(/must be valid/);
});
