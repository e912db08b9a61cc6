import { type ChildProcess, fork } from "node:child_process";
import { extname } from "node:path";
import { fileURLToPath } from "node:url";
import type { StopCause } from "../../celery/tasks/job.ts";
import type { FromRunner, ToRunner } from "../execute/protocol.ts";
import type { WorkerSettings } from "../settings.ts";
import { answerRunner, type Job } from "./pool.ts";

const ENTRY = fileURLToPath(new URL(`../execute/child-main${extname(import.meta.url)}`, import.meta.url));
/** Time for `onTimeout` and the signal's listeners, before the kill. */
const LAST_WORDS_MS = 200;
const MAX_CLOSE_MS = 25_000;

export interface ChildOptions {
  settings: WorkerSettings;
  /** The worker's own Node flags. */
  execArgv: string[];
  onChange(): void;
}

/** One child process, and the job that it runs. */
export class Child {
  state: "starting" | "idle" | "busy" | "leaving" | "gone" = "starting";
  /** When the state last changed. */
  since = Date.now();
  job: Job | undefined;
  /** True if it ended before it was ever ready. */
  stillborn = false;
  readonly gone: Promise<void>;
  readonly #process: ChildProcess;
  readonly #options: ChildOptions;
  #tasksRun = 0;

  constructor(options: ChildOptions) {
    this.#options = options;
    this.#process = fork(ENTRY, [], { execArgv: options.execArgv, stdio: ["ignore", 1, 2, "ipc"] });
    this.#process.on("message", (message: FromRunner) => this.#receive(message));
    this.gone = new Promise<string>((resolve) => {
      this.#process.on("error", (error) => resolve(error.message));
      this.#process.on("close", (code, signal) => resolve(signal ? `signal ${signal}` : `exit status ${code}`));
    }).then((how) => this.#bury(how));
    this.#process.send(options.settings, () => {});
  }

  get pid(): number | undefined {
    return this.#process.pid;
  }

  run(job: Job): void {
    this.job = job;
    this.#become("busy");
    this.#send({ type: "orders", orders: [job.order] });
  }

  stop(job: Job, cause: StopCause): void {
    this.#send({ type: "stop", serial: job.order.serial, cause });
    if (cause.kind === "lost") return;
    this.job = undefined;
    this.#leaveWithin(LAST_WORDS_MS);
  }

  /** Lets it run its shutdown hooks. */
  retire(): void {
    if (this.state === "leaving" || this.state === "gone") return;
    this.#send({ type: "close" });
    this.#leaveWithin(this.state === "idle" ? MAX_CLOSE_MS : 0);
  }

  #leaveWithin(ms: number): void {
    this.#become("leaving");
    const timer = setTimeout(() => this.#process.kill("SIGKILL"), ms);
    void this.gone.then(() => clearTimeout(timer));
  }

  readonly #send = (message: ToRunner): void => void this.#process.send(message, () => {});

  // Task code can call process.send too, so a message may be anything.
  #receive(message: FromRunner | null): void {
    const { job, since } = this;
    if (message?.type === "ready" && this.state === "starting") {
      this.#become("idle");
      this.#options.onChange();
    }
    if (!job || !message || (message as { serial?: number }).serial !== job.order.serial) return;
    answerRunner(message, job, this.#send);
    if (message.type !== "ended") return;
    const { maxTasksPerChild = Infinity, maxBytesPerChild = Infinity } = this.#options.settings;
    this.job = undefined;
    this.#become("idle");
    if (++this.#tasksRun >= maxTasksPerChild || (message.rss ?? 0) > maxBytesPerChild) this.retire();
    job.onEnd(message.outcome, message.runMs, since);
    this.#options.onChange();
  }

  #bury(how: string): void {
    const { job, since } = this;
    this.stillborn = this.state === "starting";
    this.job = undefined;
    this.#become("gone");
    job?.onEnd({ kind: "died", how }, Date.now() - since, since);
    this.#options.onChange();
  }

  #become(state: Child["state"]): void {
    this.state = state;
    this.since = Date.now();
  }
}
