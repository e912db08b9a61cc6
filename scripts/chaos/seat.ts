import { createWriteStream, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ProcessGroup } from "../services/process-group.ts";
import { openProxy } from "../services/proxy.ts";
import { ROOT } from "../setup/paths.ts";
import { QUEUE } from "./plan.ts";

const CONCURRENCY = 32;

type TcpProxy = Awaited<ReturnType<typeof openProxy>>;

export interface SeatOptions {
  seat: number;
  /** For the journals and logs. */
  dir: string;
  brokerUrl: string;
  backendUrl: string;
  /** The signing variables. */
  env: Record<string, string>;
}

/** A place for one worker, as a pod is: the process is replaced when it is killed. Its connections can be cut. */
export class Seat {
  readonly seat: number;
  readonly proxies: [broker: TcpProxy, backend: TcpProxy];
  node = "";
  frozen = false;
  process!: ProcessGroup;
  /** The workers that ended without being killed. */
  readonly crashed: string[] = [];
  readonly #options: SeatOptions;
  #starts = 0;
  #killed: ProcessGroup | undefined;

  private constructor(options: SeatOptions, proxies: Seat["proxies"]) {
    this.seat = options.seat;
    this.proxies = proxies;
    this.#options = options;
  }

  static async open(options: SeatOptions): Promise<Seat> {
    return new Seat(options, [await openProxy(options.brokerUrl), await openProxy(options.backendUrl)]);
  }

  /** Starts a worker as it ships, with default settings, and waits until it consumes. */
  async start(): Promise<void> {
    const { dir, env } = this.#options;
    const node = `chaos@worker-${this.seat}-${++this.#starts}`;
    const flags = ["-Q", QUEUE, "-c", String(CONCURRENCY), "-n", node];
    const command = [join(ROOT, "dist/cli/main.js"), "worker", join(import.meta.dirname, "tasks.ts"), ...flags];
    const worker = new ProcessGroup(process.execPath, command, {
      env: {
        ...env,
        PATH: process.env.PATH,
        CELERY_BROKER_URL: this.proxies[0].url,
        CELERY_RESULT_BACKEND: this.proxies[1].url,
        CHAOS_JOURNAL: join(dir, `${node}.journal`),
      },
    });
    this.node = node;
    this.process = worker;
    let ready = false;
    const log = createWriteStream(join(dir, `${node}.log`));
    worker.child.stdout.on("data", (text: string) => {
      ready ||= text.includes('"msg":"ready"');
    });
    for (const stream of [worker.child.stdout, worker.child.stderr]) stream.pipe(log, { end: false });
    void worker.exited.then(() => this.#killed === worker || this.crashed.push(node));
    await worker.until("the worker to be ready", () => ready, 180_000);
  }

  /** Resolves as soon as the worker starts or ends a task, or after a while if it gets none. */
  async busy(): Promise<void> {
    const size = (): number => statSync(join(this.#options.dir, `${this.node}.journal`)).size;
    const [before, deadline] = [size(), Date.now() + 5000];
    while (size() === before && Date.now() < deadline) await sleep(5);
  }

  async freeze(ms: number): Promise<void> {
    this.frozen = true;
    this.process.signalAll("SIGSTOP");
    await sleep(ms);
    this.process.signalAll("SIGCONT");
    this.frozen = false;
  }

  async kill(): Promise<void> {
    this.#killed = this.process;
    await this.process?.kill();
  }

  async close(): Promise<void> {
    await this.kill();
    for (const proxy of this.proxies) proxy.close();
  }
}
