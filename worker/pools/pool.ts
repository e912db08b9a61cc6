import { messageOf } from "../../celery/errors.ts";
import type { Outcome, StopCause } from "../../celery/tasks/job.ts";
import type { FromRunner, Order, ToRunner } from "../execute/protocol.ts";

/** How a job left its pool, unless it was withdrawn or stopped. */
export type JobEnd = Outcome | { kind: "died"; how: string };

/** A task in a pool. */
export interface Job {
  readonly order: Order;
  /** Called unless the order starts silently. One that asks first starts when this resolves. */
  onStart(): Promise<void> | undefined;
  onState(state: string, meta: string): Promise<void>;
  onEnd(end: JobEnd, runMs: number, startedAt: number): void;
}

/** Somewhere to run handlers. Jobs wait in it for a free slot. */
export interface Pool {
  /** The processes that run tasks. */
  readonly pids: number[];
  add(job: Job): void;
  /** Takes a job back if it has not started. */
  withdraw(job: Job): boolean;
  /** Epoch milliseconds, or undefined while it waits. */
  startedAt(job: Job): number | undefined;
  /** The process that runs it, once it has one. */
  pidOf(job: Job): number | undefined;
  /** Aborts a started job's signal. Unless it is merely lost, it is also given up, and `onEnd` is never called. */
  stop(job: Job, cause: StopCause): void;
  /** Called now and then, to end jobs whose end has not been announced. */
  collect?(): void;
  resize(slots: number): void;
  close(): Promise<void>;
}

/** Handles what a runner says while a job runs. `job` is undefined if that has been given up. */
export function answerRunner(message: FromRunner, job: Job | undefined, send: (reply: ToRunner) => void): void {
  if (message.type === "started") {
    void job?.onStart()?.then(() => send({ type: "go", serial: message.serial }));
  } else if (message.type === "state") {
    const reply = (error?: string): void => send({ type: "stored", request: message.request, error });
    Promise.resolve(job?.onState(message.state, message.meta)).then(
      () => reply(),
      (error) => reply(messageOf(error)),
    );
  }
}
