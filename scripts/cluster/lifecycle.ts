import { spawn } from "node:child_process";
import {
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  rmdirSync,
  rmSync,
  symlinkSync,
} from "node:fs";
import { delimiter, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { CeleryError, ConfigError } from "../../celery/errors.ts";
import { buildPauseImage } from "./base-images.ts";
import { writeCredentials } from "./credentials.ts";
import { loadImage } from "./images.ts";
import { API_ADDRESS, BIN, BROKER_PASSWORD, KUBECONFIG, LIVE, LOGS, NODE_ADDRESS, STATE } from "./layout.ts";
import { buildPrograms } from "./programs.ts";
import { prepareMachine } from "./requirements.ts";
import { type Command, run, step, succeeds } from "./run.ts";

const START_DEADLINE_MS = 180_000;

const listens = (port: number): Command => ["bash", "-c", `exec 3<>/dev/tcp/${NODE_ADDRESS}/${port}`];
const READY = {
  "kube-apiserver": ["kubectl", "get", "--raw", "/readyz"],
  redis: listens(6379),
  rabbitmq: listens(5672),
} satisfies Record<string, Command>;

/** The id of the cluster's first process, if it is alive. */
function initPid(): number | undefined {
  try {
    const [pid, startTime] = readFileSync(join(LIVE, "init.pid"), "utf8").trim().split(" ");
    const stat = readFileSync(`/proc/${pid}/stat`, "utf8").split(" ");
    // Ids are reused; the start time tells our process from a stranger's.
    return stat[21] === startTime && stat[2] !== "Z" ? Number(pid) : undefined;
  } catch {
    return undefined;
  }
}

export function requireInit(): string {
  const pid = initPid();
  if (pid === undefined) throw new ConfigError(`No cluster is running in ${STATE}. Start it: npm run cluster -- up`);
  return String(pid);
}

export function isUp(): boolean {
  return initPid() !== undefined;
}

/** The same command, run on the cluster's network with its kubectl, its helm and its kubeconfig. */
export function inCluster(command: Command): Command {
  const env = [`KUBECONFIG=${KUBECONFIG}`, `KUBECACHEDIR=${LIVE}/kube-cache`, `CELERY_POOL_CLUSTER=${STATE}`];
  const hostNetwork = process.env.CELERY_POOL_HOST_NETWORK ?? `/proc/${process.pid}/ns/net`;
  env.push(`CELERY_POOL_HOST_NETWORK=${hostNetwork}`);
  const path = `PATH=${BIN}${delimiter}${process.env.PATH}`;
  return ["nsenter", "--target", requireInit(), "--net", "env", ...env, path, ...command];
}

/** Starts Kubernetes, Redis and RabbitMQ, unless they are running. They outlive this process. */
export async function up(): Promise<void> {
  if (isUp()) return;
  prepareMachine();
  const programs = await buildPrograms();
  await down();
  rmSync(LOGS, { recursive: true, force: true });
  for (const folder of [BIN, LOGS]) mkdirSync(folder, { recursive: true, mode: 0o700 });
  for (const [name, path] of programs) symlinkSync(path, join(BIN, name));
  try {
    await step(`Starting the cluster in ${STATE}`, start);
  } catch (error) {
    await down();
    throw error;
  }
}

async function start(): Promise<void> {
  await writeCredentials();
  const log = openSync(join(LOGS, "init.log"), "w");
  const init = spawn("bash", [join(import.meta.dirname, "node/enter.sh")], {
    detached: true,
    stdio: ["ignore", log, log],
    env: { PATH: process.env.PATH, LANG: "C.UTF-8", LIVE, LOGS, API_ADDRESS, NODE_ADDRESS, BROKER_PASSWORD },
  });
  init.unref();
  closeSync(log);
  await until("the first process to start", () => isUp() || init.exitCode !== null);
  const pause = await buildPauseImage();
  for (const [service, check] of Object.entries(READY)) await untilSucceeds(service, check);
  await loadImage(pause);
  await untilSucceeds("the node", ["kubectl", "wait", "--for=condition=Ready", "node/test-node"]);
  await untilSucceeds("the controllers", ["kubectl", "get", "serviceaccount", "default"]);
}

/** Ends every process of the cluster and removes its data. Its logs and built images stay. */
export async function down(): Promise<void> {
  const pid = initPid();
  if (pid !== undefined) process.kill(pid, "SIGKILL");
  await until("the cluster to stop", () => !isUp());
  const cgroups = join(LIVE, "cgroups");
  if (existsSync(cgroups)) {
    const groups = readFileSync(cgroups, "utf8").split("\n").filter(Boolean);
    await until("its cgroups to empty", () => groups.every(removeCgroup));
  }
  rmSync(LIVE, { recursive: true, force: true });
}

function removeCgroup(group: string): boolean {
  try {
    for (const entry of readdirSync(group, { withFileTypes: true })) {
      if (entry.isDirectory()) removeCgroup(join(group, entry.name));
    }
    rmdirSync(group);
    return true;
  } catch {
    return !existsSync(group);
  }
}

/** Kills a service without warning, and resolves once its successor answers. Stored data survives. */
export async function restart(service: keyof typeof READY): Promise<void> {
  const pidOf = (): string => readFileSync(join(LIVE, `${service}.pid`), "utf8").trim();
  const pid = pidOf();
  await run(["nsenter", "--target", requireInit(), "--pid", "bash", "-c", `kill -KILL ${pid}`]);
  await until(`${service} to restart`, () => pidOf() !== pid);
  await untilSucceeds(service, READY[service]);
}

function untilSucceeds(what: string, command: Command): Promise<void> {
  return until(what, () => {
    if (!isUp()) throw new CeleryError(`The cluster stopped:\n${readFileSync(join(LOGS, "init.log"), "utf8")}`);
    return succeeds(inCluster(command));
  });
}

async function until(what: string, check: () => boolean | Promise<boolean>): Promise<void> {
  const deadline = Date.now() + START_DEADLINE_MS;
  while (!(await check())) {
    if (Date.now() > deadline) throw new CeleryError(`Gave up waiting for ${what}. The logs are in ${LOGS}.`);
    await sleep(300);
  }
}
