import { randomBytes } from "node:crypto";
import { CeleryError, ConfigError } from "../../celery/errors.ts";
import type { Fleet, FleetState, Plan, Pod } from "../loop/fleet.ts";
import { Child, type Ending } from "./child.ts";
import type { Emit } from "./events.ts";

export interface ProcessFleetOptions {
  pool: string;
  /** Node's arguments for the worker with this host name. */
  argumentsFor(host: string): string[];
  cwd: string;
  env: NodeJS.ProcessEnv;
  graceMs: number;
  emit: Emit;
  /** No worker has ever started, so trying again is of no use. */
  onHopeless(error: CeleryError): void;
}

interface Worker extends Pod {
  child: Child;
}

const MAX_BACKOFF_MS = 30_000;
const ABORT_GRACE_MS = 10_000;

/** Local worker processes, kept at a count as a Deployment keeps pods. */
export class ProcessFleet implements Fleet {
  readonly #options: ProcessFleetOptions;
  readonly #workers = new Map<string, Worker>();
  #replicas = 0;
  #everReady = false;
  #backoffMs = 0;
  #nextStart = 0;
  #closed = false;

  constructor(options: ProcessFleetOptions) {
    this.#options = options;
  }

  state(): FleetState {
    return { replicas: this.#replicas, pods: [...this.#workers.values()].map(({ name, phase }) => ({ name, phase })) };
  }

  async apply({ replicas, pods }: Plan): Promise<void> {
    if (this.#closed) return;
    this.#replicas = replicas;
    const staying = pods
      .flatMap(({ name }) => this.#workers.get(name) ?? [])
      .filter(({ phase }) => phase !== "draining")
      .sort((a, b) => Number(a.phase === "ready") - Number(b.phase === "ready"));
    for (const worker of staying.slice(0, Math.max(0, staying.length - replicas))) this.#drain(worker);
    if (performance.now() < this.#nextStart) return;
    for (let count = staying.length; count < replicas; count++) this.#start();
  }

  /** Resolves when every worker has finished its tasks and ended. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const worker of this.#workers.values()) this.#drain(worker);
    await Promise.all([...this.#workers.values()].map(({ child }) => child.ended));
  }

  /** A second signal makes a worker give its tasks back. */
  abort(): void {
    for (const { child } of this.#workers.values()) void child.stop(ABORT_GRACE_MS);
  }

  #drain(worker: Worker): void {
    if (worker.phase === "draining") return;
    worker.phase = "draining";
    void worker.child.stop(this.#options.graceMs);
  }

  #start(): void {
    const { pool, argumentsFor, cwd, env, emit } = this.#options;
    const name = `${pool.replaceAll(".", "-")}-${randomBytes(3).toString("hex")}`;
    const announce = (state: "starting" | "ready" | "ended"): void =>
      emit({ event: "worker", pod: name, pid: child.pid, state });
    const child: Child = new Child(process.execPath, argumentsFor(name), {
      cwd,
      env: { ...env, CELERY_POD_NAME: name },
      onLine: (text) => {
        if (text.trim() === "") return;
        const line = readLogLine(text);
        emit({ event: "log", pod: name, line });
        if (line.msg !== "ready" || line.level === undefined || worker.phase !== "starting") return;
        worker.phase = "ready";
        this.#everReady = true;
        this.#backoffMs = 0;
        announce("ready");
      },
    });
    const worker: Worker = { name, phase: "starting", child };
    this.#workers.set(name, worker);
    announce("starting");
    void child.ended.then((ending) => {
      this.#workers.delete(name);
      announce("ended");
      if (worker.phase !== "draining") this.#crashed(worker, ending);
    });
  }

  #crashed({ name, phase }: Worker, { code, signal, error }: Ending): void {
    const what = `Worker ${name} ${error ? `did not start (${error.message})` : `ended with ${signal ?? `status ${code}`}`}`;
    if (!this.#everReady && signal === null) {
      const Kind = code === 2 ? ConfigError : CeleryError;
      this.#options.onHopeless(new Kind(`${what} before it was ready; put right what its output above says`));
      return;
    }
    if (phase === "starting" && performance.now() >= this.#nextStart) {
      this.#backoffMs = Math.min(MAX_BACKOFF_MS, Math.max(1000, 2 * this.#backoffMs));
      this.#nextStart = performance.now() + this.#backoffMs;
    }
    this.#options.emit({ event: "warning", message: `${what}; another will take its place.` });
  }
}

/** A worker logs JSON. What a task prints by itself has no level. */
function readLogLine(text: string): Record<string, unknown> {
  try {
    const line = text.startsWith("{") ? JSON.parse(text) : undefined;
    if (typeof line?.level === "string") return line;
  } catch {
    // Plain text that starts with a brace.
  }
  return { msg: text };
}
