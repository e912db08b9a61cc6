import { availableParallelism } from "node:os";
import { CeleryError } from "../../celery/errors.ts";
import type { StopCause } from "../../celery/tasks/job.ts";
import { Child, type ChildOptions } from "./child.ts";
import type { Job, Pool } from "./pool.ts";

const PAUSE_AFTER_FAILED_START_MS = 2000;

interface ProcessPoolOptions extends Omit<ChildOptions, "onChange"> {
  slots: number;
  /** End a child that has been idle for this long. */
  idleMs?: number;
  /** Asked before each child but the first. */
  mayGrow?(): boolean;
}

/** Runs each task alone in a child process. Children start as they are needed, and are used again. */
export class ProcessPool implements Pool {
  readonly #options: ProcessPoolOptions;
  readonly #children = new Set<Child>();
  readonly #waiting = new Set<Job>();
  #slots: number;
  #noStartUntil = 0;
  #onChange: (() => void) | undefined;
  #tidying: NodeJS.Timeout | undefined;

  constructor(options: ProcessPoolOptions) {
    this.#options = options;
    this.#slots = options.slots;
  }

  get pids(): number[] {
    return [...this.#children].flatMap(({ pid }) => pid ?? []);
  }

  /** Starts the first child, so that a module which cannot start stops the worker before it claims anything. */
  async warmUp(): Promise<void> {
    const child = this.#start();
    await new Promise<void>((resolve) => {
      this.#onChange = resolve;
    });
    if (child.stillborn) throw new CeleryError("A child process could not start; the line above says why");
  }

  add(job: Job): void {
    this.#waiting.add(job);
    this.#assign();
  }

  withdraw(job: Job): boolean {
    return this.#waiting.delete(job);
  }

  startedAt(job: Job): number | undefined {
    return this.#childOf(job)?.since;
  }

  pidOf(job: Job): number | undefined {
    return this.#childOf(job)?.pid;
  }

  stop(job: Job, cause: StopCause): void {
    this.#childOf(job)?.stop(job, cause);
  }

  resize(slots: number): void {
    this.#slots = slots;
    this.#assign();
  }

  async close(): Promise<void> {
    this.#slots = 0;
    clearInterval(this.#tidying);
    for (const child of this.#children) child.retire();
    await Promise.all([...this.#children].map((child) => child.gone));
  }

  #childOf(job: Job): Child | undefined {
    for (const child of this.#children) if (child.job === job) return child;
    return undefined;
  }

  #assign(): void {
    const { idleMs = Infinity, mayGrow } = this.#options;
    let [live, starting] = [0, 0];
    for (const child of this.#children) {
      if (child.state === "gone") this.#children.delete(child);
      if (child.stillborn) this.#noStartUntil = Date.now() + PAUSE_AFTER_FAILED_START_MS;
      if (child.state === "starting") starting++;
      if (child.state === "starting" || child.state === "busy") live++;
    }
    for (const child of this.#children) {
      if (child.state !== "idle") continue;
      const [job] = this.#waiting;
      if (live >= this.#slots || (!job && Date.now() - child.since > idleMs)) child.retire();
      else live++;
      if (job && child.state === "idle" && this.#waiting.delete(job)) child.run(job);
    }
    // A start is all computation, and a short queue is often gone before many would be done.
    const mostStarting = Math.min(this.#waiting.size, availableParallelism());
    for (; starting < mostStarting && live < this.#slots && Date.now() >= this.#noStartUntil; starting++, live++) {
      if (live > 0 && mayGrow?.() === false) return;
      this.#start();
    }
  }

  #start(): Child {
    this.#tidying ??= setInterval(() => this.#assign(), 1000);
    const child = new Child({
      ...this.#options,
      onChange: () => {
        this.#onChange?.();
        this.#assign();
      },
    });
    this.#children.add(child);
    return child;
  }
}
