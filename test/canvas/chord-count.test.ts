import { Redis } from "ioredis";
import { afterAll, expect, test } from "vitest";
import { openBackend } from "../../celery/backends/open.ts";
import { ConnectionError } from "../../celery/errors.ts";
import { uniqueName } from "../support/scratch.ts";
import { newRedisUrl } from "../support/shared-services.ts";
import { waitFor } from "../support/wait.ts";

const url = await newRedisUrl();
const redis = new Redis(url);
afterAll(() => redis.disconnect());

function open(settings = {}) {
  const connection = { url };
  const defaults = { connection, broker: connection, serializer: "json", compression: undefined, expiresMs: 60_000 };
  const backend = openBackend({ ...defaults, ...settings });
  afterAll(() => backend.close());
  return backend.workflows;
}

const store = open();
const stores = {
  "plain JSON": store,
  "compressed msgpack": open({ serializer: "msgpack", compression: "zlib" }),
  "no expiry": open({ expiresMs: 0 }),
};

async function chordOf(size, workflows = store) {
  const id = uniqueName("group");
  const bodies = [];
  const send = async (read) => void bodies.push(read().parts.map((part) => part.result));
  await workflows.openChord(id, size);
  const report = (index, result = index, finish = send) =>
    workflows.addChordPart(id, index, { id: `member-${index}`, state: "SUCCESS", result }, finish);
  return { id, key: `celery-taskset-meta-${id}`, bodies, report, send };
}

test.each(Object.keys(stores))("the body gets the results in the header's order, with %s", async (name) => {
  const { key, bodies, report } = await chordOf(12, stores[name]);
  for (const index of [11, 3, 0, 10, 2, 1, 9, 8, 7, 6, 5, 4]) await report(index);
  expect(bodies).toEqual([[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]]);
  expect(await redis.keys(`${key}*`)).toEqual([`${key}.c`]);
});

test("a member that runs twice counts once, even with another result", async () => {
  const { bodies, report } = await chordOf(2);
  await report(0, "first");
  await report(0, "second");
  expect(bodies).toEqual([]);
  await report(1);
  expect(bodies).toEqual([["first", 1]]);
});

test("a member that Celery 5.5 has counted, in its own JSON style, is not counted again", async () => {
  const { key, bodies, report } = await chordOf(2);
  await redis.zadd(`${key}.j`, 0, '[1, "member-0", "SUCCESS", "python"]');
  await report(0, "ours");
  expect(bodies).toEqual([]);
  await report(1);
  expect(bodies).toEqual([["python", 1]]);
});

test("of many workers that report the last part at once, one sends the body", async () => {
  const { bodies, report } = await chordOf(2);
  await report(0);
  await Promise.all(Array.from({ length: 20 }, () => report(1)));
  expect(bodies).toEqual([[0, 1]]);
});

test("members that Python's add_to_chord brings are waited for", async () => {
  const { key, bodies, report } = await chordOf(1);
  await redis.incr(`${key}.t`);
  await report(0);
  expect(bodies).toEqual([]);
  await report(1);
  expect(bodies).toEqual([[0, 1]]);
});

test("a dead worker's claim on the body is waited out", async () => {
  const { key, bodies, report } = await chordOf(1);
  await redis.set(`${key}.c`, "a dead worker's token");
  const reported = report(0);
  await waitFor(() => redis.zcard(`${key}.j`));
  expect(bodies).toEqual([]);
  await redis.pexpire(`${key}.c`, 1);
  await reported;
  expect(bodies).toEqual([[0]]);
});

test("a body that could not be sent is sent when the part is reported again", async () => {
  const { bodies, report } = await chordOf(1);
  await expect(report(0, 0, () => Promise.reject(new ConnectionError("down")))).rejects.toThrow("down");
  await report(0);
  expect(bodies).toEqual([[0]]);
});

test("a claim is renewed while its holder is still sending", async () => {
  const { key, report } = await chordOf(1);
  let renewed = false;
  await report(0, 0, async () => {
    await redis.persist(`${key}.c`);
    renewed = await waitFor(async () => (await redis.pttl(`${key}.c`)) > 0);
  });
  expect(renewed).toBe(true);
});

test("a finished chord ignores late parts until it is started again", async () => {
  const { id, bodies, report } = await chordOf(1);
  await report(0, "first");
  await report(0, "late");
  await store.openChord(id, 1);
  await report(0, "again");
  expect(bodies).toEqual([["first"], ["again"]]);
});

test("the keys of a chord that never finishes expire with results", async () => {
  const { key, report } = await chordOf(2);
  await report(0);
  for (const suffix of [".j", ".d", ".s"]) expect(await redis.pttl(key + suffix)).toBeGreaterThan(0);
});
