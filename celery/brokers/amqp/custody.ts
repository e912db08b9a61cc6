import { setTimeout as sleep } from "node:timers/promises";
import type { Channel } from "amqplib";
import type { Logger } from "../../connection/options.ts";
import { messageOf } from "../../errors.ts";
import { TransitMap } from "../../transit-map.ts";
import type { Delivery, Window } from "../broker.ts";
import { AmqpDelivery, type Keeper } from "./delivery.ts";
import { type Claim, Intake } from "./intake.ts";
import type { Note } from "./note.ts";
import type { Destination, Publisher } from "./publisher.ts";
import type { Session } from "./session.ts";
import type { Topology } from "./topology.ts";

const RETRY_MS = 500;

export interface CustodyOptions {
  session: Session;
  channel: Channel;
  topology: Topology;
  publisher: Publisher;
  window: Window;
  log: Logger | undefined;
  onDeliveries(deliveries: Delivery[]): void;
}

/** The messages that one channel holds, from arrival to acknowledgement. All are lost when the channel closes. */
export class Custody implements Keeper {
  readonly #options: CustodyOptions;
  readonly #intake: Intake;
  /** Arrived and not yet handed over. They stay here only when doorbells have brought more than the window takes. */
  #arrived: AmqpDelivery[] = [];
  /** By delivery tag. */
  readonly #handed = new TransitMap<number, AmqpDelivery>();
  readonly #moving = new Map<AmqpDelivery, { done: Promise<void>; giveUp(): void }>();
  readonly #departures: { tag: number; start(): void }[] = [];
  #acked: Promise<void> | undefined;
  #limit: number;
  #handOverDue = false;
  #complaint: string | undefined;
  #ended = false;

  constructor(options: CustodyOptions) {
    const { session, channel, window, topology } = options;
    this.#options = options;
    this.#limit = window.slots + window.readAhead;
    this.#intake = new Intake(session, channel, window, {
      claimed: (claim) => this.#claimed(claim),
      stalled: () => this.#releaseArrived(() => true),
      redeclare: (queue) => {
        topology.forget();
        return topology.lanes(queue);
      },
    });
  }

  setWindow(window: Window): void {
    this.#limit = window.slots + window.readAhead;
    this.#intake.setWindow(window);
    this.#handOverSoon();
  }

  async setQueues(queues: readonly string[]): Promise<void> {
    await this.#intake.setQueues(queues);
    this.#releaseArrived(({ queue }) => !queues.includes(queue));
  }

  /** Resolves once nothing is held. */
  async empty(): Promise<void> {
    this.#limit = 0;
    await this.#intake.setQueues([]);
    for (const delivery of [...this.#handed.values(), ...this.#arrived.splice(0)]) void delivery.release();
    await Promise.all([...this.#moving.values()].map(({ done }) => done));
    await this.#acked;
  }

  lose(): void {
    this.#ended = true;
    const handed = this.#handed.values();
    for (const delivery of [...handed, ...this.#arrived.splice(0), ...this.#moving.keys()]) delivery.lost = true;
    for (const { tag } of handed) this.#handed.delete(tag);
    for (const { giveUp } of this.#moving.values()) giveUp();
    for (const delivery of handed) delivery.onLost?.();
  }

  remove(delivery: AmqpDelivery): Promise<void> {
    this.#handed.delete(delivery.tag);
    this.#handOverSoon();
    this.#acked = this.#intake.settle(delivery.claim);
    return this.#acked;
  }

  roundTrip(): Promise<boolean> {
    // The one request that changes nothing and needs no permission.
    return this.#options.channel.cancel("no such subscription").then(
      () => true,
      () => false,
    );
  }

  move(delivery: AmqpDelivery, destination: Destination, note: Note, orRequeue: boolean): Promise<void> {
    if (orRequeue && this.#options.publisher.blocked) {
      delivery.claim.requeue = true;
      return this.remove(delivery);
    }
    // One that was never handed over keeps its place, or a fresh task would take the slot that it comes back for.
    if (this.#handed.delete(delivery.tag)) this.#intake.leave(delivery.claim);
    else delivery.claim.returning = true;
    this.#handOverSoon();
    let giveUp = (): void => {};
    const done = new Promise<void>((resolve) => {
      giveUp = resolve;
      const start = (): void => void this.#copy(delivery, destination, note).then(resolve);
      if (this.#departures.push({ tag: delivery.tag, start }) === 1) this.#departSoon();
    }).then(() => {
      this.#moving.delete(delivery);
      return this.#ended ? undefined : this.remove(delivery);
    });
    this.#moving.set(delivery, { done, giveUp });
    return done;
  }

  // What is given back together keeps the order in which it came, and must not reach our own closing subscriptions.
  #departSoon(): void {
    setImmediate(async () => {
      await this.#intake.closed();
      for (const { start } of this.#departures.splice(0).sort((one, other) => one.tag - other.tag)) start();
    });
  }

  async #copy({ claim, queue }: AmqpDelivery, destination: Destination, note: Note): Promise<void> {
    const { publisher, log } = this.#options;
    while (!this.#ended) {
      try {
        return await publisher.copy(claim.arrival, note, destination, () => !this.#ended);
      } catch (error) {
        const cause = messageOf(error);
        if (!this.#ended && cause !== this.#complaint)
          log?.warn({ queue, cause }, "cannot move a message; still trying");
        this.#complaint = cause;
        await sleep(RETRY_MS, undefined, { ref: false });
      }
    }
  }

  #claimed(claim: Claim): void {
    if (this.#ended) return;
    const delivery = new AmqpDelivery(claim, this);
    // The loss is written down before the task runs again, or one that kills its worker would return for ever.
    // During an alarm it cannot be, and running tasks is what ends the alarm.
    if (delivery.uncounted && !this.#options.publisher.blocked) return void delivery.release();
    this.#arrived.push(delivery);
    this.#handOverSoon();
  }

  // What one read from the socket brought is handed over together.
  #handOverSoon(): void {
    if (this.#handOverDue || this.#arrived.length === 0) return;
    this.#handOverDue = true;
    queueMicrotask(() => {
      this.#handOverDue = false;
      const deliveries = this.#arrived.splice(0, this.#limit - this.#handed.size);
      for (const delivery of deliveries) this.#handed.set(delivery.tag, delivery);
      if (deliveries.length > 0) this.#options.onDeliveries(deliveries);
    });
  }

  #releaseArrived(unwanted: (delivery: AmqpDelivery) => boolean): void {
    const leaving = this.#arrived.filter(unwanted);
    this.#arrived = this.#arrived.filter((delivery) => !unwanted(delivery));
    for (const delivery of leaving) void delivery.release();
  }
}
