import { messageOf } from "../errors.ts";
import { parseWire, stringifyWire } from "../serialization/json.ts";
import { toWire } from "../serialization/values.ts";
import type { Wire, WireObject } from "../serialization/wire.ts";
import { setLongTimeout } from "../settings/long-timeout.ts";
import { RunningTask, type TaskContext, type TaskHost } from "./context.ts";
import type { TaskDefinition } from "./definition.ts";
import { endingOf, failed } from "./ending.ts";
import { SoftTimeLimitExceeded, TaskAbortedError, TimeLimitExceeded } from "./errors.ts";
import type { Ending, JobInfo, Outcome, StopCause } from "./job.ts";
import { runInScope } from "./running.ts";
import { startTaskSpan, type TaskSpan } from "./tracing.ts";

/** Wraps every task. It calls `next` to run the handler, and returns the result. */
export type Middleware = (task: TaskContext, next: () => Promise<unknown>) => unknown;

const STOPPED = {
  terminated: "The task was terminated",
  shutdown: "The worker is stopping, and the task has gone back to its queue",
  lost: "This worker lost the task's message, which will run again",
};

/** How long a hook may keep the slot of a task that has been given up. */
const HOOK_GRACE_MS = 2000;

/** One run of a handler, with its middleware, hooks and soft time limit. Text goes in and text comes out. */
export class Execution {
  readonly #definition: TaskDefinition;
  readonly #task: RunningTask;
  readonly #call: [Wire[], WireObject];
  #span: TaskSpan | undefined;
  #onOutcome: (outcome: Outcome) => void = () => {};
  #cancelSoftLimit: (() => void) | undefined;
  #ended = false;
  /** Set while a hook holds the outcome back. */
  #report: (() => void) | undefined;

  /** `text` is the JSON of `[args, kwargs, info]`. */
  constructor(definition: TaskDefinition, text: string, host: TaskHost) {
    const [args, kwargs, info] = parseWire(text) as unknown as [Wire[], WireObject, JobInfo];
    this.#definition = definition;
    this.#call = [args, kwargs];
    this.#task = new RunningTask(definition.profile.name, info, host);
  }

  /** `onOutcome` is called once. The promise resolves when the handler itself has returned, which may be later. */
  start(middleware: readonly Middleware[], onOutcome: (outcome: Outcome) => void): Promise<void> {
    this.#onOutcome = onOutcome;
    this.#span = startTaskSpan(this.#task);
    // Assigned directly, V8 would take the function for long-lived, and keep the whole task with it.
    const failWith = (error: unknown): void => this.#stopWith(error, "fail");
    this.#task.failWith = failWith;
    return this.#inScope(() => this.#run(middleware));
  }

  /** Aborts the task's signal. Unless its message was merely lost, the handler is no longer waited for. */
  stop(cause: StopCause): void {
    if (cause.kind !== "lost") setTimeout(() => this.#report?.(), HOOK_GRACE_MS).unref();
    if (this.#ended) return;
    this.#inScope(() => {
      if (cause.kind === "lost") return this.#task.abort(new TaskAbortedError(STOPPED.lost));
      if (cause.kind !== "timeout") return this.#stopWith(new TaskAbortedError(STOPPED[cause.kind]), "ignore");
      void this.#hook("onTimeout", { soft: false, seconds: cause.seconds });
      this.#stopWith(new TimeLimitExceeded(`The task passed its time limit of ${cause.seconds} s`), "fail");
    });
  }

  async #run(middleware: readonly Middleware[]): Promise<void> {
    const { options } = this.#definition;
    const task = this.#task;
    const { softLimitMs } = task.info;
    if (softLimitMs) this.#cancelSoftLimit = setLongTimeout(() => this.#passSoftLimit(softLimitMs / 1000), softLimitMs);
    let result: unknown;
    try {
      result = await this.#through(middleware, 0);
    } catch (thrown) {
      // Node's own functions reject with an AbortError that wraps the signal's reason.
      const aborted = thrown instanceof Error && thrown.name === "AbortError" && task.abortReason;
      const { ending, error } = endingOf(aborted || thrown, options, task);
      return this.#end(ending, error);
    }
    try {
      return this.#end({ kind: "success", result: stringifyWire(toWire(result)) }, result);
    } catch (error) {
      return this.#end(failed(error, options).ending, error);
    }
  }

  #through(middleware: readonly Middleware[], at: number): unknown {
    const layer = middleware[at];
    return layer
      ? layer(this.#task, async () => this.#through(middleware, at + 1))
      : this.#definition.run(...this.#call);
  }

  #passSoftLimit(seconds: number): void {
    this.#task.log.warn({ seconds }, "soft time limit passed");
    void this.#hook("onTimeout", { soft: true, seconds });
    this.#task.abort(new SoftTimeLimitExceeded(`The task passed its soft time limit of ${seconds} s`));
  }

  #stopWith(reason: unknown, how: "fail" | "ignore"): void {
    if (this.#ended) return;
    if (how === "fail") void this.#end(failed(reason, this.#definition.options).ending, reason);
    else void this.#end({ kind: "ignore" }, undefined);
    this.#task.abort(reason instanceof Error ? reason : new Error(messageOf(reason)));
  }

  /** `subject` is the result or the error. */
  #end(ending: Ending, subject: unknown): Promise<void> | undefined {
    if (this.#ended) return undefined;
    this.#ended = true;
    this.#cancelSoftLimit?.();
    const report = (): void => {
      this.#report = undefined;
      const outcome: Outcome = ending;
      if (this.#task.children) outcome.children = this.#task.children;
      if (this.#span) outcome.trace = this.#span.end(ending.kind, subject);
      this.#onOutcome(outcome);
    };
    const hook = HOOKS[ending.kind];
    if (hook && this.#definition.options[hook]) {
      this.#report = report;
      return this.#hook(hook, subject).then(() => this.#report?.());
    }
    report();
    return undefined;
  }

  async #hook(name: "onSuccess" | "onFailure" | "onRetry" | "onTimeout", subject: unknown): Promise<void> {
    try {
      await this.#definition.options[name]?.(subject as never, this.#task);
    } catch (error) {
      this.#task.log.error(
        { hook: name, error: error instanceof Error ? error.stack : messageOf(error) },
        "hook failed",
      );
    }
  }

  #inScope<T>(run: () => T): T {
    const span = this.#span;
    return runInScope({ seal: this.#task.info.seal, task: this.#task }, span ? () => span.enter(run) : run);
  }
}

const HOOKS: Partial<Record<Ending["kind"], "onSuccess" | "onFailure" | "onRetry">> = {
  success: "onSuccess",
  failure: "onFailure",
  retry: "onRetry",
};
