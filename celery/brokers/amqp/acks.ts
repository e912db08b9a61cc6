import type { Message as Arrival, Channel } from "amqplib";

export interface Receipt {
  readonly arrival: Arrival;
  /** Back to its queue instead of away. RabbitMQ then marks it as redelivered. */
  requeue?: boolean;
}

/** Settles a channel's messages in batches, with one frame for all that are older than the oldest one still open. */
export class Acks<T extends Receipt> {
  readonly #channel: Channel;
  readonly #onSent: (receipts: T[]) => void;
  readonly #open = new Set<number>();
  #batch: T[] = [];
  #sent: Promise<void> | undefined;
  #resolve: () => void = () => {};
  #paused = false;

  constructor(channel: Channel, onSent: (receipts: T[]) => void) {
    this.#channel = channel;
    this.#onSent = onSent;
  }

  open(arrival: Arrival): void {
    this.#open.add(arrival.fields.deliveryTag);
  }

  /** Resolves once it is on its way. AMQP has no answer to an acknowledgement. */
  settle(receipt: T): Promise<void> {
    this.#open.delete(receipt.arrival.fields.deliveryTag);
    this.#batch.push(receipt);
    this.#sent ??= new Promise((resolve) => {
      this.#resolve = resolve;
      setImmediate(() => this.flush());
    });
    return this.#sent;
  }

  /** An acknowledgement makes RabbitMQ deliver the next message, so none is sent while `work` ends a subscription. */
  async pausedFor(work: () => Promise<void>): Promise<void> {
    this.#paused = true;
    try {
      await work();
    } finally {
      this.#paused = false;
      this.flush();
    }
  }

  flush(): void {
    const batch = this.#batch;
    if (this.#paused || batch.length === 0) return;
    this.#batch = [];
    this.#sent = undefined;
    try {
      this.#write(batch);
    } catch {
      // The channel has closed, and RabbitMQ has taken these messages back.
    }
    // amqplib writes to the socket in the next turn.
    setImmediate(this.#resolve);
    this.#onSent(batch);
  }

  #write(batch: T[]): void {
    let oldestOpen = batch.length > 1 ? Number.POSITIVE_INFINITY : 0;
    if (batch.length > 1) for (const tag of this.#open) if (tag < oldestOpen) oldestOpen = tag;
    let upTo: Arrival | undefined;
    for (const { arrival, requeue } of batch) {
      const tag = arrival.fields.deliveryTag;
      if (requeue) this.#channel.nack(arrival, false, true);
      else if (tag > oldestOpen) this.#channel.ack(arrival);
      else if (upTo === undefined || tag > upTo.fields.deliveryTag) upTo = arrival;
    }
    if (upTo) this.#channel.ack(upTo, true);
  }
}
