import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { ConfigError, messageOf } from "../../celery/errors.ts";
import { BrokerLinks } from "../loop/broker-links.ts";
import { BrokerObserver } from "../loop/broker-observer.ts";
import { everySecond } from "../loop/every-second.ts";
import { type Pass, PoolLoop, queueCounts } from "../loop/pool-loop.ts";
import { policyOf } from "../pool/pool.ts";
import type { WorkerSpec } from "../pool/spec.ts";
import { graceSeconds, workerArguments } from "../pool/worker-command.ts";
import type { Emit } from "./events.ts";
import { type Manifest, readManifest } from "./manifest.ts";
import { type PrivateRedis, startPrivateRedis } from "./private-redis.ts";
import { ProcessFleet } from "./process-fleet.ts";
import { StopRequests } from "./stop-requests.ts";
import { arrangeSurroundings, type Surroundings } from "./surroundings.ts";
import { jsonView, liveView, plainView } from "./view.ts";
import { workerVariables } from "./worker-variables.ts";

/** The flags of `celery-pool dev`. */
export interface DevOptions {
  name?: string;
  app?: string;
  broker?: string;
  resultBackend?: string;
  json?: boolean;
}

interface Run {
  manifest: Manifest;
  worker: WorkerSpec;
  /** The script of the command line, which workers run too. */
  cli: string;
  emit: Emit;
  stops: StopRequests;
}

const QUIETER_THAN_INFO = { warning: ["warn", "error", "fatal"], error: ["error", "fatal"] };

/** Runs a pool with local processes for pods, until it is told to stop. */
export async function runDev(path: string, options: DevOptions, cli: string): Promise<void> {
  const manifest = readManifest(path, options.name);
  const worker = localWorker(manifest, options.app);
  const { stdout } = process;
  const live = stdout.isTTY && process.env.TERM !== "dumb";
  const emit = atLogLevel(worker, (options.json ? jsonView : live ? liveView : plainView)(stdout));
  const stops = new StopRequests();
  const scratch = mkdtempSync(join(tmpdir(), "celery-pool-dev-"));
  let redis: PrivateRedis | undefined;
  try {
    const surroundings = await arrangeSurroundings({
      manifest,
      env: process.env,
      flags: options,
      scratch,
      async privateRedis() {
        redis ??= await startPrivateRedis(scratch);
        return redis.url;
      },
    });
    await runPool({ manifest, worker, cli, emit, stops }, surroundings);
  } finally {
    await redis?.stop();
    rmSync(scratch, { recursive: true, force: true });
  }
  emit({ event: "stopped" });
}

async function runPool({ manifest, worker, cli, emit, stops }: Run, surroundings: Surroundings): Promise<void> {
  const { metadata, spec } = manifest.pool;
  const warn = (message: string): void => emit({ event: "warning", message });
  const policy = policyOf(spec);
  const given = workerVariables(worker, manifest, process.env, warn);
  // The line that says that a worker is ready is logged at info.
  const logged: WorkerSpec = { ...worker, logLevel: worker.logLevel === "debug" ? "debug" : "info" };
  const fleet = new ProcessFleet({
    pool: metadata.name,
    argumentsFor: (host) => [cli, ...workerArguments(spec, logged, host)],
    cwd: manifest.dir,
    // Local workers cannot share a port.
    env: { ...process.env, ...given, ...surroundings.variables, CELERY_POOL_METRICS_PORT: undefined },
    graceMs: graceSeconds(worker) * 1000,
    emit,
    onHopeless: (error) => stops.fail(error),
  });

  const links = new BrokerLinks();
  const link = links.acquire(surroundings.broker);
  const observer = new BrokerObserver(link, spec.queues);
  const { address } = link.broker;
  emit({ event: "started", pool: metadata.name, queues: spec.queues, broker: address, env: surroundings.made });
  const report = (pass: Pass): void => {
    if (!stops.requested) reportPass(pass, fleet, emit);
  };
  const loop = new PoolLoop();
  const stopLoop = everySecond(
    () => loop.pass({ policy, fleet, observer, report }),
    (error) => warn(messageOf(error)),
  );

  try {
    await stops.first;
  } finally {
    const announce = (aborting: boolean): void =>
      emit({ event: "stopping", workers: fleet.state().pods.length, aborting });
    announce(false);
    stops.onRepeat = () => {
      announce(true);
      fleet.abort();
    };
    await Promise.all([stopLoop(), fleet.close(), links.close()]);
  }
}

function reportPass({ sighting, decision, applyError }: Pass, fleet: ProcessFleet, emit: Emit): void {
  const { replicas: from } = sighting.observation;
  const { replicas: to, reason } = decision;
  const message = sighting.failure === undefined ? decision.message : `${decision.message} ${sighting.failure}`;
  if (applyError !== undefined) emit({ event: "warning", message: messageOf(applyError) });
  if (from !== to) emit({ event: "scaled", from, to, reason, message });
  const pods = { starting: 0, ready: 0, draining: 0 };
  for (const { phase } of fleet.state().pods) pods[phase]++;
  emit({ event: "status", queue: queueCounts(sighting, decision), desiredReplicas: to, pods, reason, message });
}

function localWorker({ pool, dir }: Manifest, app: string | undefined): WorkerSpec {
  const { worker } = pool.spec;
  if (worker === undefined) {
    throw new ConfigError(
      `Pool "${pool.metadata.name}" scales a Deployment (targetRef), so there is no worker to run here; use \`celery-pool simulate\` to try its policy`,
    );
  }
  const path = app === undefined ? resolve(dir, worker.app) : resolve(app);
  if (["", ".ts", ".js"].some((extension) => existsSync(path + extension))) return { ...worker, app: path };
  throw new ConfigError(
    `There is no task module ${path}; worker.app is looked for beside the manifest, so put it there or give --app`,
  );
}

function atLogLevel({ logLevel }: WorkerSpec, view: Emit): Emit {
  if (logLevel !== "warning" && logLevel !== "error") return view;
  const shown: unknown[] = [undefined, ...QUIETER_THAN_INFO[logLevel]];
  return (event) => {
    if (event.event !== "log" || shown.includes(event.line.level)) view(event);
  };
}
