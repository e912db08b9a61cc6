import { execFileSync } from "node:child_process";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { newSystem, type System, type Worker } from "../protocol/system.ts";
import { brokers } from "../support/brokers.ts";
import { TestProcess } from "../support/processes.ts";
import { tempDir } from "../support/scratch.ts";

const programs = tempDir();

beforeAll(() => {
  cpSync(import.meta.dirname, programs, { recursive: true });
  execFileSync("go", ["build", "-buildvcs=false", "-o", "send", "."], { cwd: join(programs, "gopher") });
  execFileSync("npm", ["ci", "--ignore-scripts", "--no-audit", "--no-fund"], { cwd: join(programs, "celery-node") });
}, 600_000);

describe.each(brokers)("on $name", (broker) => {
  let system: System;
  let worker: Worker;

  beforeAll(async () => {
    system = await newSystem({ broker, signed: false });
    // Each client reads results from the kind of server that its broker is.
    worker = await system.worker({ env: { CELERY_RESULT_BACKEND: system.broker.url } });
  });

  test.each(["1", "2"])("celery-node sends protocol v%s and reads the result", async (protocol) => {
    const args = [join(programs, "celery-node/send.cjs"), system.broker.url, protocol];
    const { stdout, stderr } = await new TestProcess(process.execPath, args).finished();
    expect(stdout, stderr).toBe('{"kwargs":{"a":"é"},"args":[1,[2]]}\n');
  });

  test("Python and our own client get a retried task's result over rpc://", async () => {
    const env = { CELERY_RESULT_BACKEND: "rpc://" };
    const python = system.python({ env });
    await system.worker({ env, queues: ["rpc"] });
    const theirs = await python.run(`app.send_task("tasks.flaky", [1], queue="rpc").get(timeout=30)`);
    const ours = await system.client({ backend: "rpc://" }).sendTask("tasks.flaky", { args: [2], queue: "rpc" });
    expect([theirs, await ours.get()]).toMatchObject([{ retries: 1 }, { retries: 2 }]);
  });

  // gopher-celery 1.0 has no RabbitMQ broker.
  if (broker.name !== "redis") return;

  test.each(["1", "2"])("gopher-celery sends protocol v%s", async (protocol) => {
    const params = JSON.stringify({ Args: [1, [2]], Kwargs: { a: "é" }, Expires: "2999-01-01T00:00:00+02:00" });
    const before = worker.logs.length;
    const args = [system.broker.url, protocol, "celery", "tasks.echo", params];
    expect(await new TestProcess(join(programs, "gopher/send"), args).finished()).toMatchObject({ code: 0 });
    const isNew = (line: object) => worker.logs.indexOf(line) >= before;
    const { id } = await worker.waitForLog((line) => line.msg === "task succeeded" && isNew(line));
    expect(await system.client().asyncResult(id).get()).toEqual({ args: [1, [2]], kwargs: { a: "é" } });
  });
});
