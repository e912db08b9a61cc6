import { messageOf } from "../../celery/errors.ts";
import type { Log } from "../../celery/log.ts";
import type { PoolFigures } from "../metrics.ts";
import { PoolProblem } from "../pool/problem.ts";
import type { Condition } from "../pool/status.ts";
import type { Policy } from "../scaling/policy.ts";
import type { Api } from "./api.ts";
import type { PoolEvents } from "./events.ts";
import type { PoolView } from "./objects.ts";
import { type Outcome, StatusBuilder } from "./pool-status.ts";
import { StatusWriter } from "./status-writer.ts";

/** Says what each pass found: in the pool's status, in Events, in the log and in the figures that metrics are made of. */
export class PoolReporter {
  readonly figures: PoolFigures;
  readonly #log: Log;
  readonly #events: PoolEvents;
  readonly #builder: StatusBuilder;
  readonly #writer: StatusWriter;
  readonly #logged = new Map<string, string | undefined>();

  constructor(api: Api, log: Log, events: PoolEvents, { namespace, name, status }: PoolView) {
    this.#log = log;
    this.#events = events;
    this.#builder = new StatusBuilder(status);
    this.#writer = new StatusWriter(api, log, status);
    this.figures = { namespace, pool: name, status: {}, brokerErrors: 0, scaleChanges: new Map() };
  }

  report(pool: PoolView, outcome: Outcome, policy?: Policy, changes: { from: number; to: number }[] = []): void {
    const { pass } = outcome;
    const before = this.#builder.status.conditions ?? [];
    const status = this.#builder.next({ ...outcome, scaled: changes.length > 0 }, Date.now());
    this.#writer.offer(pool, status);
    for (const condition of status.conditions ?? [])
      this.#announce(
        condition,
        before.find(({ type }) => type === condition.type),
      );
    Object.assign(this.figures, {
      status,
      policy,
      reason: pass?.decision.reason,
      oldestSeconds: pass?.sighting.oldestSeconds,
    });
    if (pass === undefined) return;

    const { sighting, decision, applyError } = pass;
    if (sighting.failure !== undefined) this.figures.brokerErrors++;
    this.#logOnce("cannot read the broker", sighting.failure);
    this.#logOnce(
      "cannot apply a change",
      applyError === undefined || applyError instanceof PoolProblem ? undefined : messageOf(applyError),
    );
    for (const { from, to } of changes) {
      const key = `${to > from ? "up" : "down"} ${decision.reason}`;
      this.figures.scaleChanges.set(key, (this.figures.scaleChanges.get(key) ?? 0) + 1);
      this.#events.record(
        "Normal",
        to > from ? "ScaledUp" : "ScaledDown",
        `Scaled from ${from} to ${to}. ${decision.message}`,
      );
    }
  }

  #announce({ type, status, reason, message }: Condition, old: Condition | undefined): void {
    if (type === "BrokerReachable" || (old?.status === status && old.reason === reason)) return;
    if (type === "Ready" && status === "False") this.#events.record("Warning", reason, message);
    else if (type === "Ready" && old) this.#events.record("Normal", reason === "Suspended" ? reason : "Ready", message);
    else if (type !== "Ready" && status === "True")
      this.#events.record(type === "QueueMissing" ? "Normal" : "Warning", type, message);
  }

  #logOnce(what: string, cause: string | undefined): void {
    if (cause !== undefined && this.#logged.get(what) !== cause) this.#log.warn({ cause }, what);
    this.#logged.set(what, cause);
  }
}
