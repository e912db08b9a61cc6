import { extname } from "node:path";
import { setFlagsFromString } from "node:v8";
import { MessageChannel, Worker } from "node:worker_threads";
import { CeleryError, ConfigError } from "../celery/errors.ts";
import type { FromThread, ThreadData, ToThread } from "./connection-thread.ts";
import type { ToRunner } from "./execute/protocol.ts";
import { ResultShelf } from "./execute/result-shelf.ts";
import { BEAT_MS, Tickets } from "./execute/tickets.ts";
import type { WorkerSettings } from "./settings.ts";

const THREAD = new URL(`./connection-thread${extname(import.meta.url)}`, import.meta.url);
// V8 sizes its heaps by the machine, and under load would take about 100 MB more than these allow, for little gain.
const resourceLimits = { maxYoungGenerationSizeMb: 48 };
const HEAP_GROWTH = "--heap-growing-percent=100";
/** Once a flag has changed, V8 refuses the compiled code that Node ships, and a thread loads half as fast. */
const FLAG_AFTER_MS = 1000;

/** Runs a worker until it is told to stop. Tasks run on this thread, and all the rest on a second one. */
export async function runWorker(settings: WorkerSettings): Promise<void> {
  const { port1: runnerPort, port2: port } = new MessageChannel();
  const [tickets, shelf] = [new Tickets(), new ResultShelf()];
  const execArgv = process.execArgv.filter((flag) => !flag.startsWith("--inspect"));
  const workerData: ThreadData = { settings, execArgv, port, memory: { tickets: tickets.memory, shelf: shelf.memory } };
  // Started first, so that the two threads load their code side by side.
  const thread = new Worker(THREAD, { workerData, transferList: [port], execArgv: [], resourceLimits });
  const tell = (message: ToThread): void => thread.postMessage(message);
  const ended = new Promise<FromThread | Error>((resolve) => thread.once("message", resolve).once("error", resolve));
  let started = false;
  for (const signal of ["SIGTERM", "SIGINT"]) {
    // Before the start nothing is held, and a module that hangs while it loads should not hold up a stop.
    process.on(signal, () => (started ? tell({ type: "signal", signal }) : process.exit(0)));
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
  tell({ type: "start", app: tasks.app, profiles, overridden: tasks.overridden });
  started = true;
  setTimeout(() => setFlagsFromString(HEAP_GROWTH), FLAG_AFTER_MS);

  const end = await ended;
  tickets.beat();
  // Without that thread the leases lapse, so the tasks here must end at once.
  if (end instanceof Error) throw end;
  await tasks.close();
  if (end.type === "failed") throw new (end.wrongSettings ? ConfigError : CeleryError)(end.message);
}
