import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "vitest";
import type { QueueLoad } from "../../celery/brokers/broker.ts";
import { type AsyncResult, Celery, type SendOptions } from "../../celery/index.ts";
import { freePort } from "../../scripts/services/ports.ts";
import { connect, expectLoad } from "../brokers/fixtures.ts";
import type { TestBroker } from "../support/brokers.ts";
import { CliProcess, runCli } from "../support/cli.ts";
import type { Variables } from "../support/processes.ts";
import { tempDir, uniqueName } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";

export const TASKS = join(import.meta.dirname, "tasks.js");

/** Longer than a lease on Redis, and than two of the heartbeats that `withQuickHeartbeat` asks of RabbitMQ. */
export const PAST_A_LEASE_MS = 13_000;
export const withQuickHeartbeat = { CELERY_POOL_BROKER_TRANSPORT_OPTIONS: '{"heartbeat": 3}' };

export interface Entry {
  event: "start" | "end" | "abort";
  id: string;
  node: string;
  retries: number;
  redelivered: boolean;
  pid: number;
  at: number;
  eta?: number;
  reason?: string;
}

/** A worker as the command line starts it, with its probes. */
export class Worker extends CliProcess {
  readonly node: string;
  readonly #port: number;

  constructor(args: string[], env: Variables, port: number) {
    const node = `${uniqueName("w")}@test`;
    super(["worker", TASKS, "-n", node, "--metrics-port", String(port), ...args], env);
    this.node = node;
    this.#port = port;
  }

  async probe(path: "/healthz" | "/readyz"): Promise<number> {
    return (await fetch(`http://127.0.0.1:${this.#port}${path}`)).status;
  }

  async gauge(name: string): Promise<number> {
    const metrics = await (await fetch(`http://127.0.0.1:${this.#port}/metrics`)).text();
    return Number(new RegExp(`^celery_pool_${name} (.+)$`, "m").exec(metrics)?.[1]);
  }
}

type Servers = Pick<TestBroker, "url" | "backendUrl" | "env">;

/** A queue of its own, a client, and the journal that the tasks of tasks.js write. */
export function openRig(servers: Servers) {
  const queue = uniqueName();
  const folder = tempDir({ journal: "" });
  const env = { ...servers.env, JOURNAL_FOLDER: folder };
  const app = new Celery({ broker: servers.url, backend: servers.backendUrl, publishTimeout: "60s" });
  const broker = connect(servers.url);
  const workers: Worker[] = [];
  const journal = (event: Entry["event"], task?: { id: string }): Entry[] =>
    readFileSync(join(folder, "journal"), "utf8")
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line))
      .filter((entry) => entry.event === event && (!task || entry.id === task.id));
  const spawn = async (args: string[] = [], more: Variables = {}) => {
    const worker = new Worker(["-Q", queue, ...args], { ...env, ...more }, await freePort());
    workers.push(worker);
    return worker;
  };
  return {
    queue,
    env,
    broker,
    journal,
    spawn,
    /** Starts a worker and waits until it consumes. */
    async worker(args: string[] = [], more: Variables = {}) {
      const worker = await spawn(args, more);
      await worker.waitForLog("ready");
      return worker;
    },
    send: (task: string, args: unknown[] = [], options: SendOptions = {}) =>
      app.sendTask(task, { args, queue, ...options }),
    /** Waits for a task's `nth` start. */
    started: (task: { id: string }, nth = 1) =>
      waitFor(() => journal("start", task)[nth - 1], { what: `start ${nth} of ${task.id}`, timeoutMs: 60_000 }),
    open: (gate: string) => writeFileSync(join(folder, gate), ""),
    expectLoad: (load: Partial<QueueLoad>) => expectLoad(broker, queue, load),
    /** Runs a command on this queue, and gives its JSON. */
    async command(...args: string[]) {
      const { code, stdout, stderr } = await runCli([...args, "-Q", queue, "--json"], env);
      if (code !== 0) throw new Error(stderr);
      return JSON.parse(stdout);
    },
    async close() {
      await Promise.all(workers.map((worker) => worker.kill()));
      await Promise.all([app.close(), broker.close()]);
    },
    output: () => workers.map((worker) => `${worker.node}:\n${worker.output.slice(-3000)}`).join("\n"),
  };
}

export type Rig = ReturnType<typeof openRig>;

export const resultOf = (task: AsyncResult) => task.get({ timeout: "60s" });

export async function withRig(servers: Servers, body: (rig: Rig) => Promise<void>): Promise<void> {
  const rig = openRig(servers);
  try {
    await body(rig);
  } catch (error) {
    console.error(rig.output());
    throw error;
  } finally {
    await rig.close();
  }
}

/** A test that runs beside the others of its file, and ends its workers as soon as it is done. */
export function scenario(servers: Servers, name: string, body: (rig: Rig) => Promise<void>, timeoutMs = 240_000): void {
  test.concurrent(name, () => withRig(servers, body), timeoutMs);
}
