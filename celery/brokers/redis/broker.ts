import type { ConnectionContext, ConnectionSettings } from "../../connection/options.ts";
import { type Message, Refusal } from "../../messages/message.ts";
import type {
  Broker,
  ConsumeOptions,
  Consumer,
  Listener,
  PublishOptions,
  QuarantinedMessage,
  QuarantineVerdict,
  QueueLoad,
  Route,
  Subscription,
  UnackedMessage,
} from "../broker.ts";
import { RedisConsumer } from "./consumer.ts";
import { Declarations } from "./declarations.ts";
import { decodeEnvelopeBytes } from "./envelope.ts";
import { unparkAll } from "./hand-back.ts";
import { REAP_BATCH, ReapGuard, reapExpired } from "./leases.ts";
import { RedisListener } from "./listener.ts";
import { measureQueue } from "./load.ts";
import { oldestReady } from "./oldest.ts";
import { Publisher } from "./publisher.ts";
import { visitQuarantine } from "./quarantine.ts";
import { Server } from "./server.ts";
import { listUnacked, restoreUnacked } from "./unacked.ts";

/** Kombu's Redis transport, with leases in place of its visibility timeout. docs/brokers.md lists what it stores. */
export class RedisBroker implements Broker {
  readonly kind = "redis";
  readonly address: string;
  readonly #server: Server;
  readonly #publisher: Publisher;
  readonly #declarations: Declarations;
  readonly #guard: ReapGuard;
  readonly #children = new Set<Consumer | Listener>();

  constructor(settings: ConnectionSettings, context: ConnectionContext) {
    this.#server = new Server(settings, context);
    this.address = this.#server.address;
    this.#publisher = new Publisher(this.#server);
    this.#declarations = new Declarations(this.#server);
    this.#guard = new ReapGuard(this.#server.link);
  }

  publish(message: Message, route: Route, options?: PublishOptions): Promise<void> {
    try {
      return this.#publisher.publish(message, route, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  declare(route: Route): Promise<void> {
    return this.#declarations.declare(route);
  }

  consume(options: ConsumeOptions): Consumer {
    return this.#adopt(new RedisConsumer(this.#server, options));
  }

  listen(subscription: Subscription): Listener {
    const onEnvelope = (bytes: Buffer): void => {
      const { message } = decodeEnvelopeBytes(bytes);
      if (!(message instanceof Refusal)) subscription.onMessage(message);
      else this.#server.log?.debug({ queue: subscription.queue, cause: message.detail }, "ignored a message");
    };
    return this.#adopt(new RedisListener(this.#server, subscription, onEnvelope));
  }

  async measure(queue: string): Promise<QueueLoad> {
    this.#guard.expect();
    const load = await this.#server.request("measure a queue", (redis) =>
      measureQueue(redis, this.#server.keys, queue),
    );
    this.#guard.heard();
    return load;
  }

  async recover(queue: string): Promise<number> {
    this.#guard.expect();
    let total = 0;
    for (let count = REAP_BATCH, rounds = 0; count >= REAP_BATCH && rounds < 1000; rounds++) {
      count = await this.#server.request("return lost messages", async (redis) =>
        this.#guard.mayReap ? reapExpired(redis, this.#server.keys, queue) : 0,
      );
      total += count;
    }
    return total;
  }

  async handBack(queue: string): Promise<number> {
    return (await this.recover(queue)) + (await unparkAll(this.#server, queue));
  }

  oldestReady(queue: string): Promise<number | undefined> {
    return oldestReady(this.#server, queue);
  }

  listUnacked(queue: string): Promise<UnackedMessage[]> {
    return listUnacked(this.#server, queue);
  }

  restoreUnacked(queue: string, tags: string[]): Promise<number> {
    return restoreUnacked(this.#server, queue, tags);
  }

  visitQuarantine(queue: string, visit: (entry: QuarantinedMessage) => QuarantineVerdict): Promise<void> {
    return visitQuarantine(this.#server, queue, visit);
  }

  async close(): Promise<void> {
    const closing = [...this.#children].map((child) => child.close());
    await Promise.all([...closing, this.#declarations.close(), this.#publisher.drain()]);
    await this.#server.link.close();
  }

  /** Closes it with the broker, unless it was closed before. */
  #adopt<T extends Consumer | Listener>(child: T): T {
    const close = child.close.bind(child);
    child.close = () => close().finally(() => this.#children.delete(child));
    this.#children.add(child);
    if (this.#server.link.closed) void child.close();
    return child;
  }
}
