import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Celery } from "../../celery/index.ts";
import { isListening } from "../../scripts/services/ports.ts";
import { brokers } from "../support/brokers.ts";
import { cleanUp } from "../support/cleanup.ts";
import { CliProcess, type LogLine, runCli } from "../support/cli.ts";
import { makeKeys } from "../support/keys.ts";
import { tempDir } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";
import { manifest, secret } from "./support.ts";

// A task marks its start with a file, and runs until the test writes another.
const TASKS = `
import { existsSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Celery, currentTask } from "celery-pool";
export const app = new Celery();
app.task("hold", async (name) => {
  writeFileSync("started-" + name, "");
  while (!existsSync("release")) await sleep(20, undefined, { signal: currentTask().signal });
  return name;
});`;

function project(yaml: string, tasks = TASKS) {
  const dir = tempDir({ "pool.yaml": yaml, "tasks.mjs": tasks });
  const started = () => readdirSync(dir).filter((name) => name.startsWith("started-")).length;
  return {
    path: join(dir, "pool.yaml"),
    running: (count: number) => waitFor(() => started() >= count, { timeoutMs: 60_000 }),
    release: () => writeFileSync(join(dir, "release"), ""),
  };
}

function producer(broker: string, backend: string, key?: string) {
  const app = new Celery({ broker, backend, signing: { key } });
  cleanUp(() => app.close());
  return (name: string) => app.sendTask("hold", { args: [name] });
}

async function startPrivately(path: string) {
  const dev = new CliProcess(["dev", path, "--json"], { TMPDIR: tempDir() });
  const { env } = await dev.waitForLog(({ event }) => event === "started");
  const send = producer(env.CELERY_BROKER_URL, env.CELERY_RESULT_BACKEND, env.CELERY_POOL_SIGNING_KEY);
  return { dev, send, port: Number(new URL(env.CELERY_BROKER_URL).port) };
}

const workerPids = (dev: CliProcess): number[] =>
  dev.logs.filter(({ event, state }) => event === "worker" && state === "starting").map(({ pid }) => pid);

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

test.concurrent.each(brokers)(
  "on $name a pool goes from zero to two to zero, and refuses a forgery",
  async (broker) => {
    const keys = makeKeys();
    const secrets = [
      secret("celery", { url: broker.url, backend: broker.backendUrl }),
      secret("producers", { "a.pub": keys.publicPem }),
    ];
    const { path, running, release } = project(manifest({}, ...secrets));
    const dev = new CliProcess(["dev", path, "--json"]);
    await dev.waitForLog(({ reason }) => reason === "Idle");
    expect(workerPids(dev)).toEqual([]);

    const send = producer(broker.url, broker.backendUrl, keys.privateFile);
    const names = [..."abcdefgh"];
    const results = await Promise.all(names.map(send));
    await producer(broker.url, broker.backendUrl)("forged");
    await running(4);
    await dev.waitForLog(({ queue, pods }) => queue?.running === 4 && pods.ready === 2);
    release();
    expect(await Promise.all(results.map((result) => result.get({ timeout: "60s" })))).toEqual(names);

    const asleep = ({ queue, pods, desiredReplicas }: LogLine) =>
      queue?.quarantined === 1 && desiredReplicas + pods.draining === 0;
    await dev.waitForLog(asleep);
    expect(new Set(workerPids(dev).map(isAlive))).toEqual(new Set([false]));
    expect(existsSync(join(path, "../started-forged"))).toBe(false);
    expect(await dev.stop()).toEqual({ code: 0, signal: null });
  },
);

test.concurrent("with nothing given it makes a Redis and a key; Ctrl-C drains, and leaves nothing", async () => {
  const { path, running, release } = project(manifest({}));
  const dev = new CliProcess(["dev", path]);
  await dev.waitForOutput(/^export .*\n/m);
  const words = /^export (.*)$/m.exec(dev.stdout)?.[1]?.split(" ") ?? [];
  const env = Object.fromEntries(words.map((word) => word.split("=")));
  await producer(env.CELERY_BROKER_URL, env.CELERY_RESULT_BACKEND, env.CELERY_POOL_SIGNING_KEY)("a");
  await running(1);

  dev.signalAll("SIGINT");
  await dev.waitForOutput("Draining 1 worker");
  release();
  expect(await dev.finished()).toMatchObject({ code: 0, stderr: "" });
  expect(dev.stdout).toMatch(/Scaled from 0 to 1\..*Draining.*succeeded.*Stopped/s);
  expect(await isListening(Number(new URL(env.CELERY_BROKER_URL).port))).toBe(false);
  expect(existsSync(env.CELERY_POOL_SIGNING_KEY)).toBe(false);
});

test.concurrent("a worker that dies is replaced, and a second Ctrl-C does not wait for tasks", async () => {
  const { path, running } = project(manifest({ scaling: { minReplicas: 1, maxReplicas: 1 } }));
  const { dev, send } = await startPrivately(path);
  process.kill((await dev.waitForLog(({ state }) => state === "ready")).pid, "SIGKILL");
  await dev.waitForLog(({ event, message }) => event === "warning" && /SIGKILL/.test(message));
  await send("a");
  await running(1);

  const pressAgain = () => {
    dev.signal("SIGINT");
    return dev.logs.some(({ aborting }) => aborting);
  };
  await waitFor(pressAgain, { intervalMs: 500 });
  expect((await dev.finished()).code).toBe(0);
  expect(new Set(workerPids(dev).map(isAlive))).toEqual(new Set([false]));
});

test.concurrent("even SIGKILL leaves no worker and no Redis", async () => {
  const { path } = project(manifest({ scaling: { minReplicas: 1 } }));
  const { dev, port } = await startPrivately(path);
  const { pid } = await dev.waitForLog(({ state }) => state === "starting");
  expect([isAlive(pid), await isListening(port)]).toEqual([true, true]);
  dev.signal("SIGKILL");
  await waitFor(async () => !isAlive(pid) && !(await isListening(port)));
});

test.concurrent.each([
  ["a module that throws", manifest({ scaling: { minReplicas: 1 } }), /no database.*before it was ready/s],
  ["a module that is missing", manifest({ worker: { image: "i", app: "absent.ts" } }), /no task module .*absent\.ts/],
])("%s ends the run, and says why", async (_, yaml, message) => {
  const { code, stdout, stderr } = await runCli(["dev", project(yaml, 'throw new Error("no database");').path]);
  expect(code).toBeGreaterThan(0);
  expect(stdout + stderr).toMatch(message);
});
