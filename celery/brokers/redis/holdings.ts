import type { Message, Refusal } from "../../messages/message.ts";
import { TransitMap } from "../../transit-map.ts";
import type { Delivery, History } from "../broker.ts";
import type { Move, QueuePlan } from "./claim.ts";
import { Deferred } from "./deferred.ts";
import type { Envelope } from "./envelope.ts";
import type { QueueKeys } from "./keys.ts";
import { quarantineHeader } from "./quarantine.ts";

/** Lua can pass only so many arguments to one command. */
const MAX_SETTLED_AT_ONCE = 1000;
const DONE = Promise.resolve();

/** A park keeps its instant until it is sent, since it may wait through an outage. */
type PendingMove = Exclude<Move, { verb: "park" }> | { verb: "park"; id: string; dueAt: number; history?: History };

/** Verdicts that go to Redis together. */
class Settlements extends Deferred {
  readonly acks: RedisDelivery[] = [];
  readonly moves: PendingMove[] = [];
  sent = false;

  get size(): number {
    return this.acks.length + this.moves.length;
  }
}

/** What one consumer holds from one queue, and the verdicts that Redis has yet to confirm. */
export class Holdings {
  readonly queue: string;
  readonly keys: QueueKeys;
  readonly #unsettled = new TransitMap<string, RedisDelivery>();
  readonly #batches: Settlements[] = [];
  readonly #onVerdict: () => void;

  constructor(queue: string, keys: QueueKeys, onVerdict: () => void) {
    this.queue = queue;
    this.keys = keys;
    this.#onVerdict = onVerdict;
  }

  get hasVerdicts(): boolean {
    return this.#batches.length > 0;
  }

  /** How many Redis will hold once the next batch of verdicts is through. */
  get remaining(): number {
    let count = this.#unsettled.size;
    for (let index = 1; index < this.#batches.length; index++) count += this.#batches[index]?.size ?? 0;
    return count;
  }

  add(id: string, envelope: Envelope): Delivery {
    const delivery = new RedisDelivery(this, id, envelope);
    this.#unsettled.set(id, delivery);
    return delivery;
  }

  /** Without a move, an acknowledgement. */
  settle(delivery: RedisDelivery, move?: PendingMove): Promise<void> {
    if (!this.#unsettled.delete(delivery.id)) return DONE;
    const batch = this.#openBatch();
    if (move === undefined) batch.acks.push(delivery);
    else batch.moves.push(move);
    return batch.promise;
  }

  /** For a message that was claimed and never shown to the holder. */
  giveBack(id: string): void {
    this.#openBatch().moves.push({ verb: "release", id });
  }

  releaseAll(): void {
    for (const delivery of this.#unsettled.values()) void delivery.release();
  }

  /** The oldest batch of verdicts. It is sent again until `confirm` is called. */
  plan(claim: boolean): QueuePlan {
    const batch = this.#batches[0];
    if (batch === undefined) return { acks: [], moves: [], claim };
    batch.sent = true;
    // Each release goes to the very front, so the one claimed first must go last.
    const moves = batch.moves.toSorted((a, b) => rank(a) - rank(b)).map(toMove);
    return { acks: batch.acks.map(({ id }) => id), moves, claim };
  }

  /** An acknowledgement that came `late` may be for a message that someone else has, which at-most-once must know. */
  confirm(late: boolean): void {
    const batch = this.#batches[0]?.sent ? this.#batches.shift() : undefined;
    if (late) for (const delivery of batch?.acks ?? []) delivery.lose();
    batch?.resolve();
  }

  /**
   * Makes both sides agree. What Redis no longer has is lost. What only Redis has was claimed by a call whose reply
   * never came, and goes back.
   */
  reconcile(idsInRedis: string[]): void {
    const unknown = new Set(idsInRedis);
    for (const { acks, moves } of this.#batches) {
      for (const { id } of acks) unknown.delete(id);
      for (const { id } of moves) unknown.delete(id);
    }
    const lost = this.#unsettled.values().filter(({ id }) => !unknown.delete(id));
    for (const id of unknown) this.giveBack(id);
    for (const { id } of lost) this.#unsettled.delete(id);
    for (const delivery of lost) delivery.lose();
  }

  /** Leaves the rest to the lease, when Redis cannot be told. */
  abandon(): void {
    for (const batch of this.#batches.splice(0)) {
      for (const delivery of batch.acks) delivery.lose();
      batch.resolve();
    }
    this.reconcile([]);
  }

  #openBatch(): Settlements {
    let batch = this.#batches.at(-1);
    if (batch === undefined || batch.sent || batch.size >= MAX_SETTLED_AT_ONCE) {
      batch = new Settlements();
      this.#batches.push(batch);
      this.#onVerdict();
    }
    return batch;
  }
}

function rank({ verb, id }: PendingMove): number {
  return verb === "release" ? -Number(id.slice(id.indexOf(":") + 1)) : 0;
}

// A delay rather than an instant, so that a Redis whose clock runs ahead starts nothing early.
function toMove(move: PendingMove): Move {
  if (move.verb !== "park") return move;
  const delayMs = Math.min(Math.ceil(move.dueAt - Date.now()), Number.MAX_SAFE_INTEGER / 2);
  return { verb: "park", id: move.id, delayMs: delayMs > 0 ? delayMs + 1 : 0, ...move.history };
}

class RedisDelivery implements Delivery {
  readonly id: string;
  readonly queue: string;
  readonly route: Delivery["route"];
  readonly message: Message | Refusal;
  readonly history: History;
  lost = false;
  onLost: (() => void) | undefined;
  readonly #holdings: Holdings;

  constructor(holdings: Holdings, id: string, { message, route, history }: Envelope) {
    this.queue = holdings.queue;
    this.route = route;
    this.message = message;
    this.history = history;
    this.#holdings = holdings;
    this.id = id;
  }

  ack(): Promise<void> {
    return this.#holdings.settle(this);
  }

  release(): Promise<void> {
    return this.#holdings.settle(this, { verb: "release", id: this.id });
  }

  park(dueAt: number, history?: History): Promise<void> {
    return this.#holdings.settle(this, { verb: "park", id: this.id, dueAt, history });
  }

  quarantine(refusal: Refusal): Promise<void> {
    const header = quarantineHeader(refusal, Number.parseInt(this.id, 10));
    return this.#holdings.settle(this, { verb: "quarantine", id: this.id, header });
  }

  lose(): void {
    this.lost = true;
    this.onLost?.();
  }
}
