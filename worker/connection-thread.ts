// The entry of the thread that holds every connection, lease and probe, so that task code can block none of them.
import { type MessagePort, parentPort } from "node:worker_threads";
import type { AppSettings } from "../celery/client/settings.ts";
import { CeleryError, ConfigError } from "../celery/errors.ts";
import { createLog } from "../celery/log.ts";
import type { TaskProfile } from "../celery/tasks/options.ts";
import { ResultShelf } from "./execute/result-shelf.ts";
import { Tickets } from "./execute/tickets.ts";
import { Lifecycle } from "./lifecycle.ts";
import { assemble } from "./parts.ts";
import type { WorkerSettings } from "./settings.ts";

interface Start {
  type: "start";
  settings: WorkerSettings;
  app: AppSettings;
  profiles: TaskProfile[];
  overridden: { option: string; by: string }[];
  execArgv: string[];
  /** Leads to the runner. */
  port: MessagePort;
  memory: { tickets: SharedArrayBuffer; shelf: SharedArrayBuffer };
}

export type ToThread = Start | { type: "signal"; signal: string };

export type FromThread = { type: "stopped" } | { type: "failed"; message: string; wrongSettings: boolean };

/** After this, a main thread that is still blocked is not waited for. */
const BLOCKED_EXIT_MS = 2000;

const early: string[] = [];
let lifecycle: Lifecycle | undefined;

async function run({ settings, app, profiles, overridden, execArgv, port, memory }: Start): Promise<FromThread> {
  const log = createLog(settings.logLevel);
  const tickets = new Tickets(memory.tickets);
  const shelf = new ResultShelf(memory.shelf);
  try {
    for (const { option, by } of overridden) log.warn({ option, by }, "an option in the code is overridden");
    lifecycle = new Lifecycle(await assemble({ settings, app, profiles, execArgv, port, tickets, shelf, log }));
    for (const signal of early) lifecycle.stop(signal);
    await lifecycle.run();
  } catch (error) {
    if (!(error instanceof CeleryError)) throw error;
    return { type: "failed", message: error.message, wrongSettings: error instanceof ConfigError };
  }
  const stoppedAt = Date.now();
  setTimeout(() => {
    if (tickets.lastBeat >= stoppedAt) return;
    log.error("a task that was given up still blocks the process, which is now killed");
    process.kill(process.pid, "SIGKILL");
  }, BLOCKED_EXIT_MS);
  return { type: "stopped" };
}

parentPort?.on("message", (message: ToThread) => {
  if (message.type === "start") void run(message).then((end) => parentPort?.postMessage(end));
  else if (lifecycle) lifecycle.stop(message.signal);
  else {
    early.push(message.signal);
    // Nothing is held yet, and the start may be waiting for a child whose hook hangs.
    parentPort?.postMessage({ type: "stopped" } satisfies FromThread);
  }
});
