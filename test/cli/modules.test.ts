import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Celery } from "../../celery/index.ts";
import { ROOT } from "../../scripts/setup/paths.ts";
import { cleanUp } from "../support/cleanup.ts";
import { CliProcess, runCli, startWorker } from "../support/cli.ts";
import { tempDir, uniqueName } from "../support/scratch.ts";
import { newRedisUrl } from "../support/shared-services.ts";

const url = await newRedisUrl();
const env = { CELERY_BROKER_URL: url, CELERY_RESULT_BACKEND: url };
const client = new Celery({ broker: url, backend: url });
cleanUp(() => client.close());

const ask = async (queue: string) => (await client.sendTask("answer", { queue })).get({ timeout: 60 });
const IMPORT = 'import { Celery } from "celery-pool";';
const answering = (value: string) => `${IMPORT} export const app = new Celery(); app.task("answer", () => ${value});`;
const TYPESCRIPT = `${IMPORT}
import { Answer } from "./answer";
import { zero } from "@lib/zero";
const app: Celery = new Celery();
app.task("answer", (): number => Answer.Yes + zero);
export default app;`;
const COMMONJS = `const { Celery } = require("celery-pool");
const app = new Celery();
app.task("answer", () => 42);
module.exports = { app };`;

test.each([
  {
    kind: "TypeScript with an enum, paths, a BOM and CRLF, named without its extension",
    module: "tasks",
    files: {
      "tasks.ts": `\ufeff${TYPESCRIPT.replaceAll("\n", "\r\n")}`,
      "answer.ts": "export enum Answer { Yes = 42 }",
      "lib/zero.ts": "export const zero = 0;",
      "tsconfig.json": '{"compilerOptions": {"paths": {"@lib/*": ["./lib/*"]}}}',
    },
  },
  {
    kind: "TypeScript in UTF-16",
    module: "tasks.ts",
    files: { "tasks.ts": Buffer.from(`\ufeff${answering("42")}`, "utf16le") },
  },
  { kind: "CommonJS outside a project", module: "tasks.cjs", files: { "tasks.cjs": COMMONJS } },
  { kind: "CommonJS in a project", module: "tasks.js", files: { "tasks.js": COMMONJS }, installed: true },
  {
    kind: "ESM with top-level await and an extensionless import, in a project",
    module: "tasks.js",
    files: {
      "package.json": '{"type": "module"}',
      "tasks.js": `import { value } from "./value"; await 0; ${answering("value")}`,
      "value.js": "export const value = 42;",
    },
    installed: true,
  },
])("the worker runs $kind", async ({ module, files, installed }) => {
  const [cwd, queue] = [tempDir(files), uniqueName()];
  mkdirSync(join(cwd, "node_modules"));
  if (installed) symlinkSync(ROOT, join(cwd, "node_modules/celery-pool"));
  await startWorker({ module, cwd, queues: [queue], env });
  expect(await ask(queue)).toBe(42);
});

test.each([
  ["missing.ts", "", /There is no task module/],
  ["tasks.ts", "export const nothing = 1;", /does not export one Celery app/],
  ["tasks.ts", "export const app = {;", /Cannot load .*tasks\.ts.*tasks\.ts:1/],
  ["tasks.ts", 'import "left-out";', /Cannot find module 'left-out'; install it/],
])("a module that cannot run is explained without a stack (%#)", async (module, source, message) => {
  const { code, stderr } = await runCli(["worker", module], env, { cwd: tempDir({ "tasks.ts": source }) });
  expect([code, stderr]).toEqual([2, expect.stringMatching(message)]);
  expect(stderr.trim().split("\n")).toHaveLength(1);
});

test("a flag beats the environment, which beats the code, and no URL is logged with its password", async () => {
  const nowhere = "redis://:hunter2@127.0.0.1:1/0";
  const source = answering("42").replace("new Celery()", `new Celery({ broker: "${nowhere}", backend: "${nowhere}" })`);
  const [cwd, queue] = [tempDir({ "tasks.ts": source }), uniqueName()];
  const options = { env: { ...env, CELERY_BROKER_URL: nowhere }, args: ["-b", url] };
  const worker = await startWorker({ module: "tasks.ts", cwd, queues: [queue], ...options });
  expect(await ask(queue)).toBe(42);
  expect(worker.logs.filter(({ option }) => option).map(({ option, by }) => [option, by])).toEqual([
    ["broker", "a flag"],
    ["backend", "the environment"],
  ]);
  expect(worker.output).not.toContain("hunter2");
});

test.each(["async", "processes"])("SIGTERM stops the %s pool while a start-up hook hangs", async (pool) => {
  const hook = "() => new Promise(() => { console.log('hanging'); setInterval(() => {}, 1000); })";
  const cwd = tempDir({ "tasks.mjs": `${answering("1")} app.onStartup(${hook});` });
  const worker = new CliProcess(["worker", "tasks.mjs", "--pool", pool], env, { cwd });
  await worker.waitForOutput("hanging");
  worker.signal("SIGTERM");
  // A child shares its output, so this waits for that too.
  expect((await worker.finished()).code).toBe(0);
});

test("--watch reloads on a change, outlives a broken save, and stops cleanly", async () => {
  const [cwd, queue] = [tempDir({ "tasks.ts": answering("1") }), uniqueName()];
  const worker = await startWorker({ module: "tasks.ts", cwd, queues: [queue], env, args: ["--watch"] });
  expect(await ask(queue)).toBe(1);
  writeFileSync(join(cwd, "tasks.ts"), "export const app = {;");
  await worker.waitForLog(/waiting for a change/);
  writeFileSync(join(cwd, "tasks.ts"), answering("2"));
  expect(await ask(queue)).toBe(2);
  worker.signal("SIGINT");
  expect((await worker.exited).code).toBe(0);
  expect(worker.logs.at(-1)?.msg).toBe("stopped");
});
