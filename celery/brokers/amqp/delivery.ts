import { randomUUID } from "node:crypto";
import type { Message, Refusal } from "../../messages/message.ts";
import type { Delivery, History } from "../broker.ts";
import { toDelay, toQuarantine, toResume } from "./destinations.ts";
import { readEnvelope } from "./envelope.ts";
import type { Claim } from "./intake.ts";
import { countOf, type Note, readNote } from "./note.ts";
import type { Destination } from "./publisher.ts";

/** What a delivery needs of the channel that holds it. */
export interface Keeper {
  remove(delivery: AmqpDelivery): Promise<void>;
  /** Whether RabbitMQ has read all that the channel has sent. */
  roundTrip(): Promise<boolean>;
  /** Removes it once a copy is safe. `orRequeue` says that its own queue will do if RabbitMQ takes no copies. */
  move(delivery: AmqpDelivery, destination: Destination, note: Note, orRequeue: boolean): Promise<void>;
}

export class AmqpDelivery implements Delivery {
  readonly queue: string;
  readonly route: Delivery["route"];
  readonly message: Message | Refusal;
  readonly history: History;
  readonly claim: Claim;
  /** It was lost once more than its note says, and another loss would leave no further trace. */
  readonly uncounted: boolean;
  lost = false;
  onLost: (() => void) | undefined;

  readonly #keeper: Keeper;
  #settled = false;

  constructor(claim: Claim, keeper: Keeper) {
    const { arrival, lane } = claim;
    const { exchange, routingKey, redelivered } = arrival.fields;
    const note = readNote(arrival);
    this.claim = claim;
    this.#keeper = keeper;
    this.queue = lane.queue;
    this.route = { exchange: note?.exchange ?? exchange, routingKey: note?.routing_key ?? routingKey };
    this.message = readEnvelope(arrival);
    // Our resume queue counts returns by itself. A classic queue only says that there was one.
    const returns = redelivered ? countOf(arrival.properties.headers?.["x-delivery-count"]) : 0;
    this.uncounted = redelivered && !(lane.resume && returns > 0);
    this.history = { lost: (note?.lost ?? 0) + (this.uncounted ? 1 : returns), deaths: note?.deaths ?? 0 };
  }

  get tag(): number {
    return this.claim.arrival.fields.deliveryTag;
  }

  ack(certain = false): Promise<void> {
    if (!this.#begin()) return Promise.resolve();
    const removed = this.#keeper.remove(this);
    if (!certain) return removed;
    return removed.then(async () => {
      if (!(await this.#keeper.roundTrip())) this.lost = true;
    });
  }

  // A plain reject would look like a crash to whoever gets the message next.
  async release(): Promise<void> {
    if (this.#begin()) await this.#keeper.move(this, toResume(this.queue), this.#note(this.history), true);
  }

  async park(dueAt: number, history = this.history): Promise<void> {
    if (this.#begin()) await this.#keeper.move(this, toDelay(this.queue, dueAt), this.#note(history), false);
  }

  async quarantine({ reason, detail }: Refusal): Promise<void> {
    if (!this.#begin()) return;
    const note = { ...this.#note(this.history), id: randomUUID(), reason, detail, time: new Date().toISOString() };
    await this.#keeper.move(this, toQuarantine(this.queue), note, false);
  }

  #begin(): boolean {
    if (this.#settled || this.lost) return false;
    this.#settled = true;
    return true;
  }

  #note({ lost, deaths }: History): Note {
    return { exchange: this.route.exchange, routing_key: this.route.routingKey, lost, deaths };
  }
}
