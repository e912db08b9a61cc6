import { randomUUID } from "node:crypto";
import { Redis } from "ioredis";
import { describe, expect, test } from "vitest";
import type { BackendSettings, ResultMeta } from "../../celery/backends/backend.ts";
import { failure } from "../../celery/backends/failure.ts";
import { openBackend } from "../../celery/backends/open.ts";
import { AsyncResult } from "../../celery/client/async-result.ts";
import { RemoteTaskError } from "../../celery/client/remote-task-error.ts";
import { ConnectionError, DecodeError, EncodeError, TimeoutError } from "../../celery/errors.ts";
import { freePort } from "../../scripts/services/ports.ts";
import { cleanUp } from "../support/cleanup.ts";
import { startProxy } from "../support/proxy.ts";
import { startPython } from "../support/python.ts";
import { newRedisUrl } from "../support/shared-services.ts";
import { waitFor } from "../support/wait.ts";

const url = await newRedisUrl();
const redis = new Redis(url);
cleanUp(() => redis.disconnect());
const python = startPython();

function open(settings: Partial<BackendSettings> = {}) {
  const defaults = { connection: { url }, broker: { url }, compression: undefined, expiresMs: 86_400_000 };
  const backend = openBackend({ ...defaults, serializer: "json", ...settings });
  cleanUp(() => backend.close());
  const result = (id: string = randomUUID(), parent?: AsyncResult) =>
    new AsyncResult(id, { backend: () => backend }, parent);
  return { backend, result };
}

const meta = (status: string, result: ResultMeta["result"] = null): ResultMeta => ({ status, result, traceback: null });
const keyOf = (id: string) => `celery-task-meta-${id}`;
const subscribed = async (id: string) => ((await redis.pubsub("NUMSUB", keyOf(id))) as unknown[])[1] === 1;

/** Runs `code` with `other`, a Python app that has these settings. */
const inPython = (config: object, code: string, names: object) =>
  python.run(`other = Celery(backend=url); other.conf.update(config)\n${code}`, { url, config, ...names });

describe.each([
  { serializer: "json", compression: undefined },
  { serializer: "json", compression: "zlib" },
  { serializer: "msgpack", compression: undefined },
  { serializer: "msgpack", compression: "brotli" },
  { serializer: "yaml", compression: "zstd" },
] as const)("results in $serializer, compressed by $compression", (format) => {
  const config = {
    result_serializer: format.serializer,
    result_compression: format.compression,
    accept_content: [format.serializer],
  };

  test("Python reads ours, and we read Python's whatever our own compression", async () => {
    const [ours, theirs] = [randomUUID(), randomUUID()];
    await open(format).backend.store({ id: ours }, meta("SUCCESS", { größe: [1, null] }));
    expect(await inPython(config, "other.AsyncResult(id).get(timeout=30)", { id: ours })).toEqual({ größe: [1, null] });
    const waiting = open({ serializer: format.serializer }).result(theirs).get();
    await inPython(config, "other.backend.store_result(id, 2**60, 'SUCCESS')", { id: theirs });
    expect(await waiting).toBe(2n ** 60n);
  });

  test("any state is replaced, in order, except SUCCESS", async () => {
    const { backend, result } = open(format);
    const [id, theirs] = [randomUUID(), randomUUID()];
    const states = [meta("STARTED"), meta("HALF"), meta("FAILURE"), meta("SUCCESS", 1), meta("SUCCESS", 2), meta("X")];
    await inPython(config, "other.backend.store_result(id, 'first', 'SUCCESS')", { id: theirs });
    await Promise.all([
      ...states.map((state) => backend.store({ id }, state)),
      backend.store({ id: theirs }, meta("X")),
    ]);
    expect([await result(id).get(), await result(theirs).get()]).toEqual([1, "first"]);
  });
});

test("a SUCCESS whose status is not its first field is kept, and a value that is no result is replaced", async () => {
  const { backend, result } = open();
  const [foreign, garbage, list] = [result(), result(), result()];
  await redis.set(keyOf(foreign.id), '{"result": {"status": "x"}, "status": "SUCCESS"}');
  await redis.set(keyOf(garbage.id), "\x80not json");
  await redis.lpush(keyOf(list.id), "x");
  await expect(garbage.get()).rejects.toThrow(DecodeError);
  await expect(garbage.state()).rejects.toThrow(/same result serializer/);
  await Promise.all([foreign, garbage, list].map(({ id }) => backend.store({ id }, meta("STARTED"))));
  expect(await Promise.all([foreign, garbage, list].map((it) => it.state()))).toEqual([
    "SUCCESS",
    "STARTED",
    "STARTED",
  ]);
});

test("a Python client that already waits is woken, and raises our failure as its own class", async () => {
  const id = randomUUID();
  const waiting = inPython({}, "other.AsyncResult(id).get(timeout=60)", { id }).catch((error) => error);
  await waitFor(() => subscribed(id));
  const { exception, traceback } = failure("ValueError", ["too wide"], "at resize");
  await open().backend.store({ id }, { status: "FAILURE", result: exception, traceback });
  expect(await waiting).toMatchObject({ type: "ValueError", message: "ValueError: too wide" });
});

test("a Python failure rejects with its type, message and traceback", async () => {
  const result = open().result();
  await inPython({}, "other.backend.mark_as_failure(id, KeyError('width'), 'line 3')", { id: result.id });
  const error = await result.get().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(RemoteTaskError);
  expect(error).toMatchObject({ type: "KeyError", message: "width", traceback: "line 3", state: "FAILURE" });
  expect(await result.get({ propagate: false })).toEqual(error);
  expect([await result.ready(), await result.info()]).toEqual([true, error]);
});

test.each(["shop", "shop:"])("the key prefix %s is joined as Celery joins it", async (prefix) => {
  const id = randomUUID();
  const { backend } = open({ connection: { url, transportOptions: { globalKeyprefix: prefix } } });
  await backend.store({ id }, meta("SUCCESS", 7));
  const config = { result_backend_transport_options: { global_keyprefix: prefix } };
  expect(await inPython(config, "other.AsyncResult(id).result", { id })).toBe(7);
});

test("results expire as configured, and forget deletes one with the steps before it", async () => {
  const [brief, lasting] = [open({ expiresMs: 600_000 }), open({ expiresMs: 0 })];
  const first = brief.result();
  const second = lasting.result(undefined, first);
  await brief.backend.store(first, meta("SUCCESS"));
  await lasting.backend.store(second, meta("SUCCESS"));
  expect(await redis.ttl(keyOf(first.id))).toBeGreaterThan(500);
  expect(await redis.ttl(keyOf(first.id))).toBeLessThanOrEqual(600);
  expect(await redis.ttl(keyOf(second.id))).toBe(-1);
  await second.get();
  await second.forget();
  expect([await first.state(), await second.state()]).toEqual(["PENDING", "PENDING"]);
});

test("10,000 waiters share one connection, and leave no subscription behind", async () => {
  const proxy = await startProxy(url);
  const client = open({ connection: { url: proxy.url } });
  const run = randomUUID();
  const ids = Array.from({ length: 10_000 }, (_, index) => `${run}-${index}`);
  const channels = async () => (await redis.pubsub("CHANNELS", keyOf(`${run}-*`))).length;
  const waiting = Promise.all(ids.map((id) => client.result(id).get()));
  await waitFor(async () => (await channels()) === ids.length);
  const { backend } = open();
  await Promise.all(ids.map((id, index) => backend.store({ id }, meta("SUCCESS", index))));
  expect(await waiting).toEqual(ids.map((_, index) => index));
  // One to listen, and one for the reads that follow each subscription.
  expect(proxy.accepted).toBe(2);
  await waitFor(async () => (await channels()) === 0);
});

test("a result stored during an outage reaches those who waited before it and during it", async () => {
  const proxy = await startProxy(url);
  const client = open({ connection: { url: proxy.url } });
  const [early, late] = [client.result(), client.result()];
  const waiting = [early.get()];
  await waitFor(() => subscribed(early.id));
  proxy.refuse();
  await waitFor(() => !client.backend.ready);
  waiting.push(late.get());
  await expect(late.get({ timeout: "20ms" })).rejects.toThrow(/cannot be reached/);
  const { backend } = open();
  await Promise.all([backend.store(early, meta("SUCCESS", 1)), backend.store(late, meta("SUCCESS", 2))]);
  proxy.restore();
  expect(await Promise.all(waiting)).toEqual([1, 2]);
});

test("a waiter hears each state in order", async () => {
  const { backend, result } = open();
  const task = result();
  const heard: unknown[] = [];
  await backend.store(task, meta("STARTED", { pid: 1 }));
  const waiting = task.get({ onProgress: (progress) => heard.push(progress) });
  await waitFor(() => heard.length === 1);
  for (const state of [meta("PROGRESS", 1), meta("PROGRESS", 2), meta("SUCCESS", 3)]) void backend.store(task, state);
  expect(await waiting).toBe(3);
  expect(heard).toEqual([
    { state: "STARTED", info: { pid: 1 } },
    { state: "PROGRESS", info: 1 },
    { state: "PROGRESS", info: 2 },
  ]);
});

test("a wait ends on its timeout, its signal, a revoked earlier step, or close", async () => {
  const { backend, result } = open();
  await expect(result().get({ timeout: "20ms" })).rejects.toThrow(TimeoutError);
  await expect(result().get({ signal: AbortSignal.timeout(20) })).rejects.toThrow(/aborted/);
  const step = result();
  await backend.store(step, meta("REVOKED", failure("TaskRevokedError", ["revoked"]).exception));
  await expect(result(undefined, step).get()).rejects.toMatchObject({ type: "TaskRevokedError" });
  const waiting = expect(result().get()).rejects.toThrow(ConnectionError);
  await backend.close();
  await waiting;
});

test("wrong settings and values are refused with the cause", async () => {
  expect(() => open({ compression: "zlip" })).toThrow(/zlib/);
  expect(() => open({ connection: { url: "db+postgresql://user:secret@host/db" } })).toThrow(/^(?!.*secret).*rpc:\/\//);
  const date = { __type__: "datetime", __value__: "2030-01-01T00:00:00" };
  const { backend } = open({ serializer: "msgpack" });
  await expect(backend.store({ id: "x" }, meta("SUCCESS", date))).rejects.toThrow(EncodeError);
  const absent = open({ connection: { url: `redis://127.0.0.1:${await freePort()}` } });
  await expect(absent.result().get({ timeout: "20ms" })).rejects.toThrow(/cannot be reached/);
});
