import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import { createLog, type Log } from "../log.ts";
import { RunningTask, type TaskHost } from "./context.ts";
import { ambientSeal, runInScope, runningTask } from "./running.ts";

let log: Log | undefined;

const host: TaskHost = {
  hostname: hostname(),
  log() {
    log ??= createLog("info");
    return log;
  },
  storeState: async () => {},
};

/**
 * Runs a handler as a plain function, with no broker, so that `currentTask()` works in a unit test. Called from a
 * running task, it stays part of that one.
 */
export function callDirectly<T>(name: string, run: () => T): T {
  if (runningTask()) return run();
  const [id, seal] = [randomUUID(), ambientSeal()];
  const delivery = { queue: "", exchange: "", routingKey: "", redelivered: false };
  const task = new RunningTask(name, { id, rootId: id, retries: 0, seal, delivery, headers: {} }, host);
  return runInScope({ seal, task }, run);
}
