import { stringifyWire } from "../../celery/serialization/json.ts";
import { asObject, type Wire } from "../../celery/serialization/wire.ts";
import { setLongTimeout } from "../../celery/settings/long-timeout.ts";
import type { JobInfo, StopCause } from "../../celery/tasks/job.ts";
import type { Claim, Fate } from "../claim.ts";
import type { Order } from "../execute/protocol.ts";
import type { Job, JobEnd, Pool } from "./pool.ts";

export interface RunObserver {
  /** Whether `onStart` is wanted for a task that does not need it itself. */
  readonly wantsStarts: boolean;
  onStart(claim: Claim): void;
  onState(claim: Claim, state: string, meta: string): Promise<void>;
}

let lastSerial = 0;

/** One claim's stay in a pool, with its hard time limit. It ends once, with a fate. */
export class Run implements Job {
  readonly claim: Claim;
  readonly pool: Pool;
  readonly order: Order;
  readonly addedAt = performance.now();
  readonly #observer: RunObserver;
  readonly #limitMs: number | undefined;
  #finish: ((fate: Fate) => void) | undefined;
  #cancelLimit: (() => void) | undefined;

  constructor(claim: Claim, pool: Pool, observer: RunObserver, finish: (fate: Fate) => void) {
    const { request, profile } = claim;
    this.claim = claim;
    this.pool = pool;
    this.#observer = observer;
    this.#finish = finish;
    this.#limitMs = request.timeLimit ? request.timeLimit * 1000 : profile?.timeLimitMs;
    const announce = this.#limitMs !== undefined || profile?.trackStarted || observer.wantsStarts;
    lastSerial = (lastSerial % (2 ** 31 - 1)) + 1;
    this.order = {
      serial: lastSerial,
      ticket: 0,
      task: request.task,
      text: stringifyWire([request.args, request.kwargs, infoOf(claim) as unknown as Wire]),
      start: profile?.acksLate === false ? "ask" : announce ? "announce" : "silently",
    };
  }

  get startedAt(): number | undefined {
    return this.pool.startedAt(this);
  }

  onStart(): Promise<void> | undefined {
    this.#observer.onStart(this.claim);
    if (this.order.start === "ask") this.claim.acking = this.#ackFirst();
    else this.#startLimit();
    return this.claim.acking;
  }

  onState(state: string, meta: string): Promise<void> {
    return this.#observer.onState(this.claim, state, meta);
  }

  onEnd(end: JobEnd, runMs: number, startedAt: number): void {
    this.claim.startedAt = startedAt;
    this.claim.runMs = runMs;
    this.#end(end);
  }

  /** Ends it with `fate` if it has not started. */
  withdraw(fate: Fate): boolean {
    const withdrawn = this.#finish !== undefined && this.pool.withdraw(this);
    if (withdrawn) this.#end(fate);
    return withdrawn;
  }

  /** Ends it with `fate`, without waiting for its handler. */
  giveUp(cause: StopCause, fate: Fate): void {
    if (this.withdraw(fate) || !this.#finish) return;
    this.claim.startedAt = this.startedAt ?? Date.now();
    this.claim.runMs = Date.now() - this.claim.startedAt;
    this.pool.stop(this, cause);
    this.#end(fate);
  }

  terminate(): void {
    this.giveUp({ kind: "terminated" }, { kind: "revoked", why: "terminated" });
  }

  onLost(): void {
    if (!this.withdraw({ kind: "return" }) && this.#finish) this.pool.stop(this, { kind: "lost" });
  }

  async #ackFirst(): Promise<void> {
    const { delivery } = this.claim;
    await delivery.ack(true);
    // The acknowledgement may not have arrived, and then the task runs elsewhere.
    if (delivery.lost) return this.giveUp({ kind: "shutdown" }, { kind: "return" });
    this.claim.acked = true;
    this.#startLimit();
  }

  #startLimit(): void {
    if (this.#limitMs === undefined || !this.#finish) return;
    const timeout = { kind: "timeout", seconds: this.#limitMs / 1000 } as const;
    this.#cancelLimit = setLongTimeout(() => this.giveUp(timeout, timeout), this.#limitMs);
  }

  #end(fate: Fate): void {
    const finish = this.#finish;
    this.#finish = undefined;
    this.#cancelLimit?.();
    finish?.(fate);
  }
}

function infoOf({ request, delivery, proof, profile, seal, redelivered }: Claim): JobInfo {
  const { exchange, routingKey } = delivery.route;
  return {
    id: request.id,
    retries: request.retries,
    seal,
    eta: request.eta,
    expires: request.expires,
    rootId: request.rootId,
    parentId: request.parentId,
    groupId: request.groupId,
    signedBy: proof?.key.name,
    softLimitMs: request.softTimeLimit ? request.softTimeLimit * 1000 : profile?.softTimeLimitMs,
    delivery: { queue: delivery.queue, exchange, routingKey, priority: request.priority, redelivered },
    headers: request.customHeaders,
    stamps: request.headers.stamped_headers ? asObject(request.headers.stamps) : undefined,
  };
}
