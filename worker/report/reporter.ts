import { type Failure, reprOfException } from "../../celery/backends/failure.ts";
import { COMMAND_EXCHANGE } from "../../celery/control/pidbox.ts";
import type { EventDispatcher } from "../../celery/events/dispatcher.ts";
import type { Log } from "../../celery/log.ts";
import { LogBudget } from "../../celery/log-budget.ts";
import type { Refusal } from "../../celery/messages/message.ts";
import { repr, reprOfArguments } from "../../celery/serialization/repr.ts";
import { asText, type Wire, type WireObject } from "../../celery/serialization/wire.ts";
import { traceFields } from "../../celery/tasks/tracing.ts";
import type { Claim } from "../claim.ts";
import type { TaskState, WorkerMetrics } from "../metrics.ts";

/** Tells the log, Celery's event stream and the metrics what becomes of each message. Arguments stay out of the log. */
export class Reporter {
  /** Whether task events are sent. */
  taskEvents: boolean;
  metrics: WorkerMetrics | undefined;
  /** What heartbeats and `inspect stats` report. They only grow. */
  readonly totals = { finished: 0, busySeconds: 0, parked: 0, byTask: new Map<string, number>() };
  readonly budget: LogBudget;
  readonly #log: Log;
  readonly #events: EventDispatcher;

  constructor(log: Log, events: EventDispatcher, taskEvents: boolean) {
    this.#log = log;
    this.#events = events;
    this.taskEvents = taskEvents;
    this.budget = new LogBudget(log);
  }

  quarantined(queue: string, { reason, detail }: Refusal): void {
    this.metrics?.quarantined(queue, reason);
    this.budget.warn({ queue, reason, detail }, "message quarantined");
  }

  /** Under `audit`: a message that runs, and that `enforce` would refuse. */
  objected({ delivery: { queue }, request }: Claim, { reason, detail }: Refusal): void {
    this.metrics?.objected(queue, reason);
    this.budget.warn(
      { queue, reason, detail, task: request.task, id: request.id },
      "enforce would refuse this message",
    );
  }

  /** A command that was refused or, under `audit`, that `enforce` would refuse. */
  objectedToCommand(command: string, { reason, detail }: Refusal, refused: boolean): void {
    if (refused) this.metrics?.commandRefused(reason);
    else this.metrics?.objected(COMMAND_EXCHANGE.name, reason);
    this.budget.warn({ command, reason, detail }, refused ? "command refused" : "enforce would refuse this command");
  }

  received(claim: Claim): void {
    const { request } = claim;
    this.metrics?.received(claim);
    if (this.#log.isLevelEnabled("debug")) this.#log.debug(about(claim), "task received");
    if (!this.taskEvents) return;
    const { headers } = request;
    this.#event("task-received", claim, {
      name: claim.shownName,
      args: asText(headers.argsrepr) ?? reprOfArguments(request.args),
      kwargs: asText(headers.kwargsrepr) ?? repr(request.kwargs),
      root_id: request.rootId ?? null,
      parent_id: request.parentId ?? null,
      retries: request.retries,
      eta: headers.eta ?? null,
      expires: headers.expires ?? null,
    });
  }

  started(claim: Claim): void {
    this.#event("task-started", claim, {});
  }

  parked(claim: Claim): void {
    this.totals.parked++;
    this.metrics?.parked(claim);
  }

  succeeded(claim: Claim, result: Wire): void {
    this.#count(claim, "success");
    if (this.#log.isLevelEnabled("info")) this.#log.info(about(claim), "task succeeded");
    if (this.taskEvents) this.#event("task-succeeded", claim, { result: repr(result), runtime: claim.runMs / 1000 });
  }

  failed(claim: Claim, { exception, traceback }: Failure, expected: boolean): void {
    const error = reprOfException(exception);
    this.#count(claim, "failure");
    if (!expected) this.#log.error({ ...about(claim), error, stack: traceback ?? undefined }, "task failed");
    // An unknown task has its line in the quarantine's budget.
    else if (claim.profile) this.#log.warn({ ...about(claim), error }, "task failed");
    this.#event("task-failed", claim, { exception: error, traceback });
  }

  retried(claim: Claim, cause: Failure | undefined, dueAt: number): void {
    const error = cause && reprOfException(cause.exception);
    this.#count(claim, "retry");
    this.#log.info({ ...about(claim), error, dueAt: new Date(dueAt).toISOString() }, "task will be retried");
    this.#event("task-retried", claim, { exception: error ?? "None", traceback: cause?.traceback ?? null });
  }

  revoked(claim: Claim, why: "revoked" | "expired" | "terminated"): void {
    const terminated = why === "terminated";
    this.#count(claim, why === "expired" ? "expired" : "revoked");
    this.#log.info(about(claim), `task ${why}`);
    this.#event("task-revoked", claim, { terminated, signum: terminated ? 15 : null, expired: why === "expired" });
  }

  rejected(claim: Claim, requeue: boolean): void {
    if (requeue) this.ended(claim, "rejected");
    this.#event("task-rejected", claim, { requeue });
  }

  died(claim: Claim, how: string, deaths: number): void {
    this.#log.error({ ...about(claim), how, deaths }, "a task's process died");
  }

  ended(claim: Claim, state: "ignored" | "replaced" | "rejected" | "duplicate" | "lost"): void {
    this.#count(claim, state);
    if (state === "lost") this.#log.warn(about(claim), "task's message was lost to another worker");
    else this.#log.info(about(claim), state === "duplicate" ? "task had already succeeded" : `task ${state}`);
  }

  #count(claim: Claim, state: TaskState): void {
    this.metrics?.ended(claim, state);
    if (claim.startedAt === undefined) return;
    const { totals } = this;
    totals.finished++;
    totals.busySeconds += claim.runMs / 1000;
    totals.byTask.set(claim.request.task, (totals.byTask.get(claim.request.task) ?? 0) + 1);
  }

  #event(type: string, { request }: Claim, fields: WireObject): void {
    if (this.taskEvents) this.#events.send(type, { uuid: request.id, ...fields });
  }
}

function about({ request, shownName, delivery, startedAt, runMs }: Claim): object {
  return {
    task: shownName,
    id: request.id,
    queue: delivery.queue,
    retries: request.retries || undefined,
    seconds: startedAt === undefined ? undefined : Math.round(runMs * 1000) / 1e6,
    ...traceFields(request.headers),
  };
}
