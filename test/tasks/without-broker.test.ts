import { setTimeout as sleep } from "node:timers/promises";
import { afterEach, expect, test, vi } from "vitest";
import { z } from "zod";
import { Celery, ConfigError, currentTask, Retry } from "../../celery/index.ts";

afterEach(() => vi.unstubAllEnvs());

test("a task is a plain function, in which currentTask works", async () => {
  const app = new Celery();
  const who = app.task("who", async (x: number) => {
    await sleep(1);
    await currentTask().updateState("PROGRESS");
    const { name, retries, signal } = currentTask();
    return { x, name, retries, aborted: signal.aborted };
  });
  expect(await who(2)).toEqual({ x: 2, name: "who", retries: 0, aborted: false });
  expect(app.task("again", () => currentTask().retry({ countdown: 1 }))).toThrow(Retry);
  expect(currentTask).toThrow(/only while a task runs/);
});

test("a direct call validates its params", async () => {
  const params = { url: z.url(), width: z.int().default(320) };
  const resize = new Celery().task("resize", { params }, ({ width }) => width);
  expect(await resize({ url: "https://example.com" })).toBe(320);
  await expect(resize({ url: "cat" })).rejects.toThrow(/parameter "url" of resize is not valid/);
});

test.each([
  [{ brokr: "redis://localhost" }, /did you mean "broker"/],
  [{ signing: { trustedKey: "keys" } }, /did you mean "trustedKeys"/],
  [{ signing: { mode: "enfroce" } }, /did you mean "enforce"/],
  [{ taskSerializer: "pickle" }, /pickle can run code/],
  [{ resultExpires: "1 fortnight" }, /resultExpires .* not a duration/],
  [{ routes: { "a.*": { qeue: "a" } } }, /did you mean "queue"/],
])("the app refuses %j", (options, message) => {
  expect(() => new Celery(options as never)).toThrow(message);
});

test.each([
  [{ maxRetrys: 1 }, /did you mean "maxRetries"/],
  [{ rateLimit: "10 a second" }, /not a rate/],
  [{ autoretryFor: TypeError }, /a list of error classes/],
  [{ timeLimit: 1, softTimeLimit: 2 }, /would never fire/],
  [{ params: z.object({ url: z.url() }) }, /a schema for each parameter/],
])("a task's wrong option is explained (%#)", (options, message) => {
  expect(() => new Celery().task("t", options as never, () => {})).toThrow(message);
});

test("two tasks cannot share a name", () => {
  const app = new Celery();
  app.task("t", () => {});
  expect(() => app.task("t", () => {})).toThrow(/Two tasks are named t/);
});

test("a send without a broker, or with a mistyped variable, says what to set", async () => {
  vi.stubEnv("CELERY_BROKER_URL", "");
  await expect(new Celery().sendTask("t")).rejects.toThrow(/set CELERY_BROKER_URL/);
  // Kubernetes sets these for a Service named celery-pool.
  vi.stubEnv("CELERY_POOL_SERVICE_HOST", "127.0.0.1");
  vi.stubEnv("CELERY_POOL_PORT", "tcp://127.0.0.1:9464");
  await expect(new Celery().sendTask("t")).rejects.toThrow(/set CELERY_BROKER_URL/);
  vi.stubEnv("CELERY_POOL_TRUSTED_KEY", "keys");
  const refused = new Celery().sendTask("t");
  await expect(refused).rejects.toThrow(ConfigError);
  await expect(refused).rejects.toThrow(/did you mean CELERY_POOL_TRUSTED_KEYS/);
});
