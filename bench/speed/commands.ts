import { existsSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/setup/paths.ts";
import { ensurePython } from "../../scripts/setup/python.ts";
import { runQuietly } from "../../scripts/setup/run.ts";
import { PROGRAMS, QUEUE, type Stage } from "./stage.ts";

export const CELERY_POOLS = ["prefork", "solo", "gevent"] as const;

export function nodeProgram(file: string, ...args: (string | number)[]): string[] {
  return [process.execPath, join(PROGRAMS, file), ...args.map(String)];
}

/** As shipped: through the command line, with leases, metrics and heartbeats. */
export function ourWorker(stage: Stage, concurrency = 64): string[] {
  const flags = ["-Q", QUEUE, "-c", String(concurrency), "-l", "warning", "--metrics-port", "0"];
  return [process.execPath, join(ROOT, "dist/cli/main.js"), "worker", stage.module, ...flags];
}

/** Its fastest settings: early acknowledgement, a deep prefetch, and no gossip, mingle or heartbeats. */
export function celeryWorker(pool: (typeof CELERY_POOLS)[number]): string[] {
  // More processes than cores only slow prefork down.
  const concurrency = { prefork: 2, solo: 1, gevent: 64 }[pool];
  const size = ["-P", pool, "-c", String(concurrency), "--prefetch-multiplier", String(256 / concurrency)];
  const quiet = ["-l", "warning", "--without-gossip", "--without-mingle", "--without-heartbeat"];
  return [ensurePython(), "-m", "celery", "-A", "celery_tasks", "worker", "-Q", QUEUE, ...size, ...quiet];
}

export function celeryProducer(job: "publish" | "stamp", count: number): string[] {
  return [ensurePython(), join(PROGRAMS, "celery_tasks.py"), job, String(count)];
}

export function nodePeer(...args: (string | number)[]): string[] {
  const folder = join(PROGRAMS, "packages");
  if (!existsSync(join(folder, "node_modules"))) runQuietly("npm", ["ci", "--prefix", folder, "--ignore-scripts"]);
  return nodeProgram("node-peers.ts", ...args);
}

export function gopherWorker(stage: Stage): string[] {
  const program = join(stage.dir, "gopher-worker");
  if (!existsSync(program)) runQuietly("go", ["build", "-C", join(PROGRAMS, "gopher"), "-o", program, "."]);
  return [program];
}
