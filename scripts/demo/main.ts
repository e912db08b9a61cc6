// `npm run demo`: Python Celery sends signed tasks to a TypeScript pool, which wakes for them and goes back to sleep.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { QuarantinedMessage } from "../../celery/brokers/broker.ts";
import { openBroker } from "../../celery/brokers/open.ts";
import { messageOf } from "../../celery/errors.ts";
import { writeKeyPair } from "../../celery/signing/keygen.ts";
import type { DevEvent, Status } from "../../operator/local/events.ts";
import { liveView, plainView } from "../../operator/local/view.ts";
import { ProcessGroup } from "../services/process-group.ts";
import { startRedis } from "../services/redis.ts";
import { ROOT } from "../setup/paths.ts";
import { ensurePython, pythonVariables } from "../setup/python.ts";

const PATIENCE_MS = 150_000;

const show = process.stdout.isTTY ? liveView(process.stdout) : plainView(process.stdout);
const say = (who: string, msg: string): void => show({ event: "log", pod: who, line: { msg } });
const leftToUndo: (() => unknown)[] = [];

// A developer's own broker and keys have no part in this.
const inherited = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("CELERY_")));

function start(command: string, args: string[], env: NodeJS.ProcessEnv, onLine: (line: string) => void): ProcessGroup {
  const started = new ProcessGroup(command, args, { env: { ...inherited, ...env }, cwd: import.meta.dirname });
  createInterface({ input: started.child.stdout }).on("line", onLine);
  leftToUndo.push(() => started.stop());
  return started;
}

async function demo(): Promise<string> {
  const folder = mkdtempSync(join(tmpdir(), "celery-pool-demo-"));
  leftToUndo.push(() => rmSync(folder, { recursive: true, force: true }));
  const [producer, worker] = [writeKeyPair("producer", folder), writeKeyPair("worker", folder)];
  const redis = await startRedis();
  leftToUndo.push(() => redis.stop());
  const urls = { CELERY_BROKER_URL: redis.url, CELERY_RESULT_BACKEND: redis.url };
  say("demo", "Started a private Redis, and made keys for Python and for the pool.");

  let status: Status | undefined;
  let mostWorkers = 0;
  const keys = { CELERY_POOL_TRUSTED_KEYS: producer.publicPath, CELERY_POOL_SIGNING_KEY: worker.privatePath };
  const dev = [join(ROOT, "dist/cli/main.js"), "dev", "pool.yaml", "--json"];
  const pool = start(process.execPath, dev, { ...urls, ...keys }, (line) => {
    const event: DevEvent = JSON.parse(line);
    if (event.event === "status") status = event;
    mostWorkers = Math.max(mostWorkers, status?.pods.ready ?? 0);
    if (event.event !== "log" || event.line.level !== "info") show(event);
  });
  await pool.until("its first reading", () => status?.queue, PATIENCE_MS);

  const signing = { ...urls, ...pythonVariables(), CELERY_POOL_SIGNING_KEY: producer.privatePath };
  const python = start(ensurePython(), ["send.py"], signing, (line) => say("python", line));
  const { code } = await pool.until("Python's results", () => python.exit, PATIENCE_MS);
  if (code !== 0) throw new Error(`Python failed:\n${python.output}`);

  const [refused, ...others] = await quarantined(redis.url);
  if (refused?.reason !== "unsigned" || others.length > 0) throw new Error("The forgery, alone, should be refused");
  say("demo", `The forgery is kept in fractal.quarantine, with the reason "${refused.reason}".`);

  const workers = (): number => Object.values(status?.pods ?? {}).reduce((sum, count) => sum + count);
  await pool.until("the pool to go back to sleep", () => workers() === 0, PATIENCE_MS);
  return `The pool went from 0 workers to ${mostWorkers} and back to 0. Every signed task ran, and the forged one did not.`;
}

async function quarantined(url: string): Promise<QuarantinedMessage[]> {
  const broker = openBroker({ url });
  const entries: QuarantinedMessage[] = [];
  try {
    await broker.visitQuarantine("fractal", (entry) => {
      entries.push(entry);
      return "keep";
    });
  } finally {
    await broker.close();
  }
  return entries;
}

const interrupted = new Promise<never>((_, reject) => {
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => reject(new Error("It was interrupted")));
});
const ending = await Promise.race([demo(), interrupted]).catch((error) => {
  process.exitCode = 1;
  return `The demo did not finish. ${messageOf(error)}`;
});
for (let undo = leftToUndo.pop(); undo; undo = leftToUndo.pop()) await undo();
process.stdout.write(`\n${ending}\n`, () => process.exit());
