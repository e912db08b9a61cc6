import { type ChildProcess, spawn } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ConfigError } from "../celery/errors.ts";
import { createLog } from "../celery/log.ts";
import type { WorkerSettings } from "./settings.ts";

const POLL_MS = 300;
const MAX_ENTRIES = 20_000;
const SOURCE = /\.([cm]?[jt]sx?|json)$/;
/** A long task should not hold up a reload. It goes back to its queue, and runs on the new code. */
const RELOAD_TIMEOUT_MS = 5000;

/** Runs the same command without `--watch`, and again whenever a source file in or under the module's folder changes. */
export async function watchWorker(settings: WorkerSettings): Promise<void> {
  const log = createLog(settings.logLevel);
  const folder = dirname(settings.module);
  let seen = sourcesIn(folder);
  let worker = start();
  let stopping = false;
  for (const signal of ["SIGINT", "SIGTERM"] as const) {
    process.on(signal, () => {
      stopping = true;
      worker.kill(signal);
    });
  }
  for (let waiting = false; !stopping || running(worker); await sleep(POLL_MS)) {
    if (stopping) continue;
    if (!running(worker) && !waiting) log.warn("the worker has stopped; waiting for a change");
    waiting = !running(worker);
    const now = sourcesIn(folder);
    if (now === seen) continue;
    log.info("a file changed; reloading");
    await stop(worker);
    seen = sourcesIn(folder);
    if (!stopping) worker = start();
  }
}

function start(): ChildProcess {
  const args = [...process.execArgv, ...process.argv.slice(1).filter((arg) => arg !== "--watch")];
  // In a group of its own, or it would hear Ctrl-C twice, and abort. The channel closes if this process is killed.
  return spawn(process.execPath, args, { stdio: ["ignore", "inherit", "inherit", "ipc"], detached: true });
}

function running(worker: ChildProcess): boolean {
  return worker.exitCode === null && worker.signalCode === null;
}

async function stop(worker: ChildProcess): Promise<void> {
  if (!running(worker)) return;
  const ended = new Promise((resolve) => worker.once("exit", resolve));
  worker.kill("SIGTERM");
  const abort = setTimeout(() => worker.kill("SIGTERM"), RELOAD_TIMEOUT_MS);
  const kill = setTimeout(() => worker.kill("SIGKILL"), 3 * RELOAD_TIMEOUT_MS);
  await ended;
  clearTimeout(abort);
  clearTimeout(kill);
}

// Polled, because watchers miss editors that replace a file, and folders mounted into a container.
function sourcesIn(root: string): string {
  const found: string[] = [];
  const folders = [root];
  let entries = 0;
  for (let folder = folders.pop(); folder; folder = folders.pop()) {
    for (const entry of entriesOf(folder)) {
      if (++entries > MAX_ENTRIES) {
        throw new ConfigError(`${root} has over ${MAX_ENTRIES} files to watch; put the module in a folder of its own`);
      }
      const path = join(folder, entry.name);
      if (entry.name.startsWith(".") || entry.name === "node_modules") continue;
      if (entry.isDirectory()) folders.push(path);
      else if (SOURCE.test(entry.name)) found.push(`${path} ${statSync(path, { throwIfNoEntry: false })?.mtimeMs}`);
    }
  }
  return found.join("\n");
}

function entriesOf(folder: string): { name: string; isDirectory(): boolean }[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch {
    // It has just been removed, or is not ours to read.
    return [];
  }
}
