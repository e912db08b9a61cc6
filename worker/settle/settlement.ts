import type { ResultMeta } from "../../celery/backends/backend.ts";
import { type Failure, failure } from "../../celery/backends/failure.ts";
import type { Client } from "../../celery/client/client.ts";
import { messageOf } from "../../celery/errors.ts";
import type { Log } from "../../celery/log.ts";
import { Refusal } from "../../celery/messages/message.ts";
import { parseWire } from "../../celery/serialization/json.ts";
import { asList, asObject, type Wire } from "../../celery/serialization/wire.ts";
import type { Ledger } from "../../celery/signing/ledger.ts";
import type { Outcome, Thrown } from "../../celery/tasks/job.ts";
import { traceHeadersIn } from "../../celery/tasks/tracing.ts";
import type { Claim, Fate } from "../claim.ts";
import { GivenUp, type Outages } from "../outages.ts";
import type { Reporter } from "../report/reporter.ts";
import { reportChordPart, spreadFailure, spreadRevocation } from "../workflow/endings.ts";
import { sendNextSteps } from "../workflow/next-steps.ts";
import { replaceTask } from "../workflow/replace.ts";
import type { Step } from "../workflow/step.ts";
import type { Results } from "./results.ts";
import { retryOf } from "./retry.ts";

export interface SettlementParts {
  client: Client;
  results: Results;
  reporter: Reporter;
  outages: Outages;
  log: Log;
  /** Where completions are recorded, if the replay guard is on. */
  guard: Ledger | undefined;
  maxDeaths: number;
}

/** A requeued message waits this long, so that it cannot spin at the front of its queue. */
const REQUEUE_MS = 1000;

/**
 * Carries out one claim's fate. A success publishes what follows, stores the result and reports to the chord; any other
 * state is stored first. The acknowledgement is last, so that a crash repeats work and drops none.
 */
export class Settlement {
  readonly #parts: SettlementParts;
  readonly #claim: Claim;
  #outcome: Partial<Outcome> = {};

  constructor(parts: SettlementParts, claim: Claim) {
    this.#parts = parts;
    this.#claim = claim;
  }

  async settle(fate: Fate): Promise<void> {
    const { delivery } = this.#claim;
    try {
      await (this.#claim.lost ? this.#salvage(fate) : this.#carryOut(fate));
    } catch (error) {
      if (error instanceof GivenUp) return delivery.release();
      // What follows from it cannot be written or sent, and that will not change.
      const cause = failure(error instanceof Error ? error.name : "Error", [messageOf(error)]);
      await this.#fail(cause).catch((again) => {
        if (again instanceof GivenUp) return delivery.release();
        return this.#quarantine(new Refusal("rejected", `Its outcome could not be recorded: ${messageOf(again)}`));
      });
    }
  }

  #carryOut(fate: Fate): Promise<void> {
    const { delivery, request } = this.#claim;
    const { reporter } = this.#parts;
    this.#outcome = fate as Partial<Outcome>;
    switch (fate.kind) {
      case "success":
        return this.#succeed(parseWire(fate.result));
      case "failure":
        return this.#fail(failureOf(fate.error), fate.expected);
      case "timeout":
        return this.#fail(failure("TimeLimitExceeded", [fate.seconds]));
      case "retry":
        return this.#retry(fate);
      case "replace":
        return this.#replace(fate.signature);
      case "ignore":
        reporter.ended(this.#claim, "ignored");
        return this.#finish();
      case "reject": {
        // Once it is acknowledged, there is no message to requeue.
        const requeue = fate.requeue && !this.#claim.acked;
        reporter.rejected(this.#claim, requeue);
        if (requeue) return delivery.park(Date.now() + REQUEUE_MS);
        return this.#fail(failure("Reject", [fate.reason]), true, new Refusal("rejected", fate.reason));
      }
      case "revoked":
        return this.#revoke(fate.why);
      case "unknown": {
        const detail = `This worker has no task ${request.task}; register it or route it elsewhere, then requeue it`;
        return this.#fail(failure("NotRegistered", [request.task]), true, new Refusal("unknown_task", detail));
      }
      case "died":
        return this.#countDeath(fate.how);
      case "poison":
        return this.#fail(failure("WorkerLostError", [fate.detail]), false, new Refusal("poison", fate.detail));
      case "done":
        return this.#finishAgain(fate);
      case "refuse":
        return this.#quarantine(fate.refusal);
      case "park":
        reporter.parked(this.#claim);
        return delivery.park(fate.dueAt);
      case "return":
        return this.#giveBack();
    }
  }

  async #giveBack(): Promise<void> {
    if (this.#claim.acking) await this.#claim.acking;
    if (!this.#claim.acked) return this.#claim.delivery.release();
    return this.#fail(failure("WorkerLostError", ["Its worker shut down before it had finished"]));
  }

  async #succeed(result: Wire): Promise<void> {
    const { chain, callbacks, chord } = this.#claim.request;
    const children = this.#outcome.children?.map((id): Wire => [[id, null], null]) ?? [];
    if (chain.length + callbacks.length > 0)
      children.push(...(await this.#step((step) => sendNextSteps(step, result))));
    await this.#store({ status: "SUCCESS", result, traceback: null, children });
    if (chord) await this.#step((step) => reportChordPart(step, "SUCCESS", result));
    this.#parts.reporter.succeeded(this.#claim, result);
    return this.#finish();
  }

  async #fail(cause: Failure, expected = false, refusal?: Refusal): Promise<void> {
    const { chain, errbacks, chord } = this.#claim.request;
    // Stored first, because an errback is given only the id, and looks the failure up.
    await this.#store({ status: "FAILURE", result: cause.exception, traceback: cause.traceback });
    if (chain.length + errbacks.length > 0) await this.#step((step) => spreadFailure(step, cause));
    if (chord) await this.#step((step) => reportChordPart(step, "FAILURE", cause.exception));
    this.#parts.reporter.failed(this.#claim, cause, expected);
    return refusal ? this.#quarantine(refusal) : this.#finish();
  }

  async #retry({ error, dueAt, call }: Extract<Fate, { kind: "retry" }>): Promise<void> {
    const cause = error && failureOf(error);
    const next = retryOf(this.#claim, dueAt, call);
    // Stored first, or it could land on top of the next try's final state.
    await this.#store({ status: "RETRY", result: cause?.exception ?? null, traceback: cause?.traceback ?? null });
    // The same holds for its event, or monitors would show a finished task as retrying.
    this.#parts.reporter.retried(this.#claim, cause, dueAt);
    await this.#step(({ client, seal }) => client.send([next], seal));
    return this.#finish();
  }

  async #replace(signature: string): Promise<void> {
    await this.#claim.writes;
    await this.#step((step) => replaceTask(step, asObject(parseWire(signature)) ?? {}));
    this.#parts.reporter.ended(this.#claim, "replaced");
    return this.#finish();
  }

  async #revoke(why: "revoked" | "expired" | "terminated"): Promise<void> {
    const { chain, chord } = this.#claim.request;
    const cause = failure("TaskRevokedError", [why]);
    await this.#store({ status: "REVOKED", result: cause.exception, traceback: null });
    if (chain.length > 0) await this.#step((step) => spreadRevocation(step, cause));
    if (chord) await this.#step((step) => reportChordPart(step, "REVOKED", cause.exception));
    this.#parts.reporter.revoked(this.#claim, why);
    return this.#finish();
  }

  #countDeath(how: string): Promise<void> {
    const { delivery, acked } = this.#claim;
    const deaths = delivery.history.deaths + 1;
    this.#parts.reporter.died(this.#claim, how, deaths);
    if (acked) return this.#fail(failure("WorkerLostError", [`Its process died, with ${how}`]));
    if (deaths < this.#parts.maxDeaths) return delivery.park(Date.now(), { ...delivery.history, deaths });
    return this.#carryOut({ kind: "poison", detail: `It killed its process ${deaths} times, the last with ${how}` });
  }

  async #finishAgain({ result, stepsOwed }: Extract<Fate, { kind: "done" }>): Promise<void> {
    const { request } = this.#claim;
    if (result !== undefined && stepsOwed) await this.#step((step) => sendNextSteps(step, result));
    if (result !== undefined && request.chord) await this.#step((step) => reportChordPart(step, "SUCCESS", result));
    this.#parts.reporter.ended(this.#claim, "duplicate");
    return this.#finish();
  }

  /** Another worker has the message, and will do what follows. A lone success is kept, to spare it the run. */
  async #salvage(fate: Fate): Promise<void> {
    const { chain, callbacks } = this.#claim.request;
    if (this.#claim.startedAt !== undefined) this.#parts.reporter.ended(this.#claim, "lost");
    if (fate.kind !== "success" || chain.length + callbacks.length > 0) return;
    await this.#store({ status: "SUCCESS", result: parseWire(fate.result), traceback: null })?.catch(() => {});
  }

  #finish(): Promise<void> {
    const { delivery, proof } = this.#claim;
    const { guard, client } = this.#parts;
    if (!guard || proof?.nonce === undefined) return delivery.ack();
    return this.#outlast(() => guard.markCompleted(proof, client.settings.signing.maxAgeMs)).then(() => delivery.ack());
  }

  #quarantine(refusal: Refusal): Promise<void> {
    const { delivery, acked } = this.#claim;
    if (!acked) this.#parts.reporter.quarantined(delivery.queue, refusal);
    return delivery.quarantine(refusal);
  }

  #store(meta: ResultMeta): Promise<void> | undefined {
    const { results } = this.#parts;
    return results.wants(this.#claim, meta.status) ? this.#outlast(() => results.store(this.#claim, meta)) : undefined;
  }

  #step<T>(act: (step: Step) => Promise<T>): Promise<T> {
    const { request, seal } = this.#claim;
    const { client, log } = this.#parts;
    const trace = this.#outcome.trace?.traceparent ? this.#outcome.trace : traceHeadersIn(request.headers);
    return this.#outlast(async () => act({ request, seal, client: trace ? client.inTrace(trace) : client, log }));
  }

  #outlast<T>(attempt: () => Promise<T>): Promise<T> {
    return this.#parts.outages.outlast(attempt, () => this.#claim.lost);
  }
}

function failureOf({ type, args, traceback }: Thrown): Failure {
  return failure(type, asList(parseWire(args)) ?? [], traceback);
}
