import type { MessagePort } from "node:worker_threads";
import { Client } from "../celery/client/client.ts";
import { Connections } from "../celery/client/connections.ts";
import type { AppSettings } from "../celery/client/settings.ts";
import { EventDispatcher } from "../celery/events/dispatcher.ts";
import type { Log } from "../celery/log.ts";
import { parseWire } from "../celery/serialization/json.ts";
import { Gate } from "../celery/signing/gate.ts";
import type { TaskProfile } from "../celery/tasks/options.ts";
import { Admission } from "./admit/admission.ts";
import type { ResultShelf } from "./execute/result-shelf.ts";
import type { Tickets } from "./execute/tickets.ts";
import { Outages } from "./outages.ts";
import { Pipeline, type PipelineParts } from "./pipeline.ts";
import { ProcessPool } from "./pools/process-pool.ts";
import type { RunObserver } from "./pools/run.ts";
import { type Pools, Slots } from "./pools/slots.ts";
import { ThreadPool } from "./pools/thread-pool.ts";
import { KeyWatch } from "./report/key-watch.ts";
import { Reporter } from "./report/reporter.ts";
import type { WorkerSettings } from "./settings.ts";
import { Results } from "./settle/results.ts";
import { ClaimWindow } from "./window.ts";

/** What the connection thread is given by the main one. */
interface Blueprint {
  settings: WorkerSettings;
  app: AppSettings;
  profiles: TaskProfile[];
  execArgv: string[];
  port: MessagePort;
  tickets: Tickets;
  shelf: ResultShelf;
  log: Log;
}

/** Everything on the connection thread, put together and not yet started. */
export interface WorkerParts extends PipelineParts {
  settings: WorkerSettings;
  events: EventDispatcher;
  pipeline: Pipeline;
  keys: KeyWatch;
  /** Whether task code has hung the process. */
  stuck(): boolean;
}

const ISOLATION_IDLE_MS = 10_000;

/** Throws a ConfigError for settings that cannot work. */
export async function assemble(blueprint: Blueprint): Promise<WorkerParts> {
  const { settings, app, log } = blueprint;
  const profiles = new Map(blueprint.profiles.map((profile) => [profile.name, profile]));
  const gate = new Gate(app.signing, app.acceptContent);
  const connections = new Connections(app, { log });
  const client = new Client(connections, (task) => profiles.get(task)?.callDefaults);
  const { backend, broker } = client;
  // A key that cannot be read should stop the start, and not the first retry.
  void connections.outbox;
  const ledger = await connections.ledger();
  const guard = await connections.replayGuard(gate.mode);
  ledger?.start();
  const events = new EventDispatcher(broker, settings.node);
  const reporter = new Reporter(log, events, settings.taskEvents);
  const results = new Results(backend, settings.node, app.resultExtended);
  const outages = new Outages(log);
  const window = new ClaimWindow(settings.concurrency);
  const onObjection = reporter.objected.bind(reporter);
  const admission = new Admission(
    { gate, ledger, backend, replayGuard: guard !== undefined, onObjection },
    window,
    outages,
  );
  const { pools, stuck } = await openPools(blueprint);
  const slots = new Slots(pools, window, observeRuns(reporter, results, settings.node));
  const shared = { client, results, reporter, outages, log, gate, profiles, admission, slots, window };
  const parts: PipelineParts = { ...shared, guard, maxDeaths: settings.maxDeaths };
  return { ...parts, settings, events, pipeline: new Pipeline(parts), keys: new KeyWatch(gate.keyring, log), stuck };
}

async function openPools({
  settings,
  execArgv,
  port,
  tickets,
  shelf,
}: Blueprint): Promise<{ pools: Pools; stuck(): boolean }> {
  const children = { settings, execArgv, slots: settings.concurrency };
  if (settings.pool === "processes") {
    const pool = new ProcessPool(children);
    await pool.warmUp();
    return { pools: { main: pool, isolation: pool, lagMs: () => 0 }, stuck: () => false };
  }
  const main = new ThreadPool(port, tickets, shelf);
  // A pod's memory was sized for one process. A child takes about what this one does.
  const mayGrow = (): boolean => process.availableMemory() > 3 * process.memoryUsage.rss();
  const isolation = new ProcessPool({ ...children, idleMs: ISOLATION_IDLE_MS, mayGrow });
  return { pools: { main, isolation, lagMs: () => main.lagMs }, stuck: () => main.stuck };
}

function observeRuns(reporter: Reporter, results: Results, hostname: string): RunObserver {
  return {
    get wantsStarts() {
      return reporter.taskEvents;
    },
    onStart(claim) {
      reporter.started(claim);
      if (!claim.profile?.trackStarted || !results.wants(claim, "STARTED")) return;
      const result = { pid: process.pid, hostname };
      results.storeProgress(claim, { status: "STARTED", result, traceback: null }).catch(() => {});
    },
    onState: async (claim, status, meta) =>
      results.storeProgress(claim, { status, result: parseWire(meta), traceback: null }),
  };
}
