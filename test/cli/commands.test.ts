import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import type { Command } from "commander";
import { describe, expect, test } from "vitest";
import { Celery } from "../../celery/index.ts";
import { createProgram } from "../../cli/program.ts";
import { brokers } from "../support/brokers.ts";
import { cleanUp } from "../support/cleanup.ts";
import { runCli, startWorker } from "../support/cli.ts";
import { makeKeys } from "../support/keys.ts";
import { tempDir, tempFile } from "../support/scratch.ts";

const TASKS = `import { Celery, currentTask } from "celery-pool";
export const app = new Celery();
app.task("echo", { kwargs: true }, (...args) => args);
app.task("fail", () => { throw new RangeError("too \\u001b[31mwide"); });
app.task("hold", () => { currentTask().log.info("holding"); return new Promise(() => {}); });`;

test("every command's help has an example", () => {
  const all = (command: Command): Command[] => [command, ...command.commands.flatMap(all)];
  for (const command of all(createProgram())) {
    let help = "";
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help, command.name()).toMatch(/Examples?:\n\s+celery-pool /);
  }
});

test.each([
  [["wroker"], /Did you mean worker/],
  [["worker", "tasks.ts", "--concurency", "2"], /Did you mean --concurrency/],
  [["worker", "tasks.ts", "-c", "0"], /from 1 to 10000/],
  [["call", "add", "--args", "[1,"], /Cannot read --args/],
  [["call", "add", "--brokr=redis://:hunter2@127.0.0.1"], /unknown option/],
  [["call", "add", "-b", "redis://:hunter2#x@127.0.0.1:port"], /broker/],
  [["quarantine", "purge"], /give their ids, --reason or --all/],
  [["quarantine", "purge", ""], /An id is empty/],
  [["quarantine", "show", ""], /An id is empty/],
])("%j is wrong usage", async (args, message) => {
  const { code, stderr } = await runCli(args);
  expect([code, stderr]).toEqual([2, expect.stringMatching(message)]);
  expect(stderr).not.toMatch(/hunter2|\n\s+at /);
});

test.each([
  ["tcp://127.0.0.1:9464", /set KUBECONFIG/],
  ["", /set KUBECONFIG/],
  ["http", /CELERY_POOL_METRICS_PORT must be a whole number/],
])("the operator reads CELERY_POOL_METRICS_PORT=%j as the worker does", async (port, message) => {
  const { stderr } = await runCli(["operator"], { CELERY_POOL_METRICS_PORT: port, KUBECONFIG: "", HOME: tempDir() });
  expect(stderr).toMatch(message);
});

test("keygen writes a private key for its owner alone, and never overwrites", async () => {
  const out = join(tempDir(), "keys");
  const { privatePath } = JSON.parse((await runCli(["keygen", "web", "--out", out, "--json"])).stdout);
  const written = readFileSync(privatePath, "utf8");
  expect(statSync(privatePath).mode & 0o777).toBe(0o600);
  expect(readFileSync(join(out, "web.pub"), "utf8")).toMatch(/^-----BEGIN PUBLIC KEY-----/);
  expect((await runCli(["keygen", "web", "--out", out])).code).toBe(2);
  expect(readFileSync(privatePath, "utf8")).toBe(written);
});

describe.each(brokers)("on $name", (broker) => {
  test("call, result and queues show what a worker does", async () => {
    const keys = makeKeys();
    const env = { ...broker.env, CELERY_POOL_SIGNING_KEY: keys.dir, CELERY_POOL_TRUSTED_KEYS: keys.dir };
    const worker = await startWorker({ module: tempFile("tasks.ts", TASKS), queues: ["work"], env, args: ["-c", "1"] });
    const call = (...args: string[]) => runCli(["call", ...args, "--queue", "work"], env);

    const echoed = await call("echo", "--args", "[9007199254740993]", "--kwargs", '{"a": 1}', "--wait");
    expect(echoed).toMatchObject({ code: 0, stdout: '[9007199254740993, {"a": 1}]\n' });
    const failed = await runCli(["result", (await call("fail")).stdout.trim(), "--wait"], env);
    expect(failed).toMatchObject({
      code: 1,
      stderr: "error: The task ended in FAILURE: RangeError('too \\u001b[31mwide')\n",
    });

    const [signed, forger] = [{ key: keys.dir }, {}].map((signing) => new Celery({ broker: broker.url, signing }));
    await forger?.sendTask("echo", { queue: "work" });
    await signed?.sendTask("echo", { queue: "work", countdown: "1h" });
    for (let sent = 0; sent < 3; sent++) await signed?.sendTask("hold", { queue: "work" });
    cleanUp(() => Promise.all([signed?.close(), forger?.close()]));
    await worker.waitForLog("holding");
    const counts = async () => JSON.parse((await runCli(["queues", "work", "--json"], env)).stdout);
    await expect
      .poll(counts, { timeout: 60_000 })
      .toEqual([{ queue: "work", ready: 2, running: 1, scheduled: 1, quarantined: 1 }]);
  });
});
