// The entry of a child process, which runs one task at a time.
import { Worker } from "node:worker_threads";
import { messageOf } from "../../celery/errors.ts";
import { createLog } from "../../celery/log.ts";
import type { WorkerSettings } from "../settings.ts";
import type { FromRunner, ToRunner } from "./protocol.ts";
import { Runner } from "./runner.ts";
import { openTaskProcess } from "./task-process.ts";

// If the worker is killed its tasks go to another, so they must not run on here. A thread notices even while one blocks.
const WATCH_PARENT = `
  const parent = require("node:worker_threads").workerData;
  setInterval(() => process.ppid === parent || process.kill(process.pid, "SIGKILL"), 500);`;

function send(message: FromRunner): void {
  process.send?.(message.type === "ended" ? { ...message, rss: process.memoryUsage.rss() } : message, () => {});
}

async function serve(settings: WorkerSettings): Promise<void> {
  try {
    const tasks = await openTaskProcess(settings);
    await tasks.start();
    const runner = new Runner({ registry: tasks.state.registry, node: settings.node, slots: 1, log: tasks.log, send });
    process.on("message", (message: ToRunner) => {
      if (message.type === "close") void tasks.close().then(() => process.exit(0));
      else runner.receive(message);
    });
    send({ type: "ready" });
  } catch (error) {
    createLog("error").error({ cause: messageOf(error) }, "a child process could not start");
    process.exit(1);
  }
}

// Ctrl-C reaches the whole process group, and the worker decides when its children stop.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => {});
process.on("disconnect", () => process.exit(1));
new Worker(WATCH_PARENT, { eval: true, workerData: process.ppid, execArgv: [], env: {} }).unref();
process.once("message", (settings: WorkerSettings) => void serve(settings));
