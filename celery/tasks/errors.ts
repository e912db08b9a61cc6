import { CeleryError } from "../errors.ts";

/** Throw it to end a task with no result, no callback and no next step. Its state stays as it is. */
export class Ignore extends CeleryError {
  override name = "Ignore";
}

/** Throw it to hand the message back. With `requeue` it runs again; without, the task fails and is quarantined. */
export class Reject extends CeleryError {
  override name = "Reject";
  readonly requeue: boolean;

  constructor(reason = "The task rejected its message", options: { requeue?: boolean } = {}) {
    super(reason);
    this.requeue = options.requeue ?? false;
  }
}

/** The failure of a task that asked for a retry past `maxRetries`, and gave no error of its own. */
export class MaxRetriesExceededError extends CeleryError {
  override name = "MaxRetriesExceededError";
}

/** The reason of a task's `signal` at its soft time limit. The task may still finish. */
export class SoftTimeLimitExceeded extends CeleryError {
  override name = "SoftTimeLimitExceeded";
}

/** The reason of a task's `signal` at its hard time limit. The task has failed. */
export class TimeLimitExceeded extends CeleryError {
  override name = "TimeLimitExceeded";
}

/** The reason of a task's `signal` when it is terminated, or its message has gone to another worker. */
export class TaskAbortedError extends CeleryError {
  override name = "TaskAbortedError";
}

/** A call does not fit the task's parameters. It is never retried. */
export class ArgumentError extends CeleryError {
  override name = "ArgumentError";
}
