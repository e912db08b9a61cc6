import { MessageChannel } from "node:worker_threads";
import { CeleryError, ConfigError } from "../celery/errors.ts";
import type { ToThread } from "./connection-thread.ts";
import type { ToRunner } from "./execute/protocol.ts";
import { ResultShelf } from "./execute/result-shelf.ts";
import { BEAT_MS, Tickets } from "./execute/tickets.ts";
import { restrainHeaps } from "./heap.ts";
import type { WorkerSettings } from "./settings.ts";
import { connectionThread } from "./spawn-thread.ts";

/** Runs a worker until it is told to stop. Tasks run on this thread, and all the rest on a second one. */
export async function runWorker(settings: WorkerSettings): Promise<void> {
  const { port1: runnerPort, port2: port } = new MessageChannel();
  const [tickets, shelf] = [new Tickets(), new ResultShelf()];
  const execArgv = process.execArgv.filter((flag) => !flag.startsWith("--inspect"));
  const { thread, ended } = connectionThread();
  let started = false;
  for (const signal of ["SIGTERM", "SIGINT"]) {
    const message: ToThread = { type: "signal", signal };
    // Before the start nothing is held, and a module that hangs while it loads should not hold up a stop.
    process.on(signal, () => (started ? thread.postMessage(message) : process.exit(0)));
  }
  // Under `--watch`, this means that the watcher was killed.
  if (process.connected) process.on("disconnect", () => process.kill(process.pid, "SIGTERM"));

  const [{ openTaskProcess }, { Runner }] = await Promise.all([
    import("./execute/task-process.ts"),
    import("./execute/runner.ts"),
  ]);
  const tasks = await openTaskProcess(settings);
  if (settings.pool === "async") await tasks.start();
  const { registry } = tasks.state;
  const send = runnerPort.postMessage.bind(runnerPort);
  const runner = new Runner({
    registry,
    node: settings.node,
    slots: settings.concurrency,
    tickets,
    shelf,
    log: tasks.log,
    send,
  });
  runnerPort.on("message", (message: ToRunner) => runner.receive(message));
  tickets.beat();
  setInterval(() => tickets.beat(), BEAT_MS);
  const profiles = [...registry.tasks.values()].map(({ profile }) => profile);
  const { app, overridden } = tasks;
  const memory = { tickets: tickets.memory, shelf: shelf.memory };
  const start: ToThread = { type: "start", settings, app, profiles, overridden, execArgv, port, memory };
  thread.postMessage(start, [port]);
  started = true;
  restrainHeaps();

  const end = await ended;
  tickets.beat();
  // Without that thread the leases lapse, so the tasks here must end at once.
  if (end instanceof Error) throw end;
  await tasks.close();
  if (end.type === "failed") throw new (end.wrongSettings ? ConfigError : CeleryError)(end.message);
}
