import type { Channel } from "amqplib";
import { waitAtMost, within } from "../../connection/deadline.ts";
import type { Link } from "../../connection/link.ts";
import type { Logger } from "../../connection/options.ts";
import { ConfigError, ConnectionError, messageOf } from "../../errors.ts";
import { Refusal } from "../../messages/message.ts";
import type { Listener, Subscription } from "../broker.ts";
import { readEnvelope } from "./envelope.ts";
import { DEFAULT_TIMEOUT_MS } from "./publisher.ts";
import { closeChannel, type Session } from "./session.ts";
import { explainRefusal, Topology } from "./topology.ts";

const RETRY_MS = 1000;
const CLOSE_TIMEOUT_MS = 2000;
/** How long a queue of replies outlives its listener, so that results survive a reconnect. */
const REPLIES_EXPIRE_MS = 60 * 60_000;

export class AmqpListener implements Listener {
  since: number | undefined;

  readonly #link: Link<Session>;
  readonly #subscription: Subscription;
  readonly #log: Logger | undefined;
  readonly #onClose: () => void;
  readonly #stopObserving: () => void;
  readonly #waiters = new Set<(failure?: Error) => void>();
  #channel: Channel | undefined;
  #subscribing: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;
  #cause: unknown;
  #closed = false;

  constructor(link: Link<Session>, subscription: Subscription, log: Logger | undefined, onClose: () => void) {
    this.#link = link;
    this.#subscription = subscription;
    this.#log = log;
    this.#onClose = onClose;
    this.#stopObserving = link.observe({ up: (session) => this.#begin(session), down: () => this.#end() });
    if (link.current) this.#begin(link.current);
    link.start();
  }

  async listening(timeoutMs = DEFAULT_TIMEOUT_MS): Promise<void> {
    if (this.since !== undefined) return;
    if (this.#closed) throw new ConnectionError("The listener has been closed");
    let waiter: (failure?: Error) => void = () => {};
    const subscribed = new Promise<void>((resolve, reject) => {
      waiter = (failure) => (failure ? reject(failure) : resolve());
    });
    this.#waiters.add(waiter);
    try {
      await within(Promise.all([this.#link.get(timeoutMs), subscribed]), timeoutMs, () => this.#failure());
    } finally {
      this.#waiters.delete(waiter);
    }
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#stopObserving();
    for (const waiter of this.#waiters) waiter(new ConnectionError("The listener has been closed"));
    await waitAtMost(this.#unsubscribe(), CLOSE_TIMEOUT_MS);
    this.#end();
    this.#onClose();
  }

  async #unsubscribe(): Promise<void> {
    await this.#subscribing;
    const channel = this.#channel;
    this.#end();
    if (channel === undefined) return;
    await channel.deleteQueue(this.#subscription.queue);
    await closeChannel(channel);
  }

  #begin(session: Session): void {
    this.#subscribing = this.#subscribe(session).catch((error) => this.#tryAgain(session, explainRefusal(error)));
  }

  #end(): void {
    clearTimeout(this.#retry);
    this.since = this.#channel = undefined;
  }

  async #subscribe(session: Session): Promise<void> {
    const { exchange, queue, routingKey, messageTtlMs: messageTtl } = this.#subscription;
    if (exchange) await new Topology(session, {}).exchange(exchange);
    const channel = await session.channel();
    // RabbitMQ 4 allows no queue that is neither durable nor exclusive.
    const lifetime = exchange
      ? { durable: false, exclusive: true, autoDelete: true }
      : { durable: true, expires: REPLIES_EXPIRE_MS };
    await channel.assertQueue(queue, { ...lifetime, messageTtl });
    if (exchange) await channel.bindQueue(queue, exchange.name, routingKey);
    await channel.consume(
      queue,
      (arrival) => {
        if (arrival === null) {
          void closeChannel(channel);
          return this.#tryAgain(session, new Error("its queue was deleted"));
        }
        const message = readEnvelope(arrival);
        // Outside amqplib's stack, where an exception would close the channel in silence.
        if (!(message instanceof Refusal)) queueMicrotask(() => this.#closed || this.#subscription.onMessage(message));
      },
      { noAck: true },
    );
    if (session.ended) return;
    this.#channel = channel.on("error", (error) => this.#tryAgain(session, error));
    this.since = Date.now();
    this.#cause = undefined;
    for (const waiter of this.#waiters) waiter();
  }

  // After a silent cut the old connection keeps the queue until RabbitMQ misses its heartbeats.
  #tryAgain(session: Session, cause: unknown): void {
    if (this.#closed || session.ended) return;
    this.#end();
    if (this.#cause === undefined) {
      this.#log?.warn({ queue: this.#subscription.queue, cause: messageOf(cause) }, "cannot listen; still trying");
    }
    this.#cause = cause;
    if (cause instanceof ConfigError) for (const waiter of this.#waiters) waiter(cause);
    this.#retry = setTimeout(() => this.#begin(session), RETRY_MS).unref();
  }

  #failure(): Error {
    if (this.#link.current === undefined) return this.#link.failure();
    const cause = this.#cause === undefined ? "no answer yet" : messageOf(this.#cause);
    return new ConnectionError(`Cannot listen on ${this.#subscription.queue} (${cause}); is the name already in use?`);
  }
}
