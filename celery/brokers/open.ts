import type { ConnectionContext, ConnectionSettings } from "../connection/options.ts";
import { resolveTarget } from "../connection/target.ts";
import type { Message } from "../messages/message.ts";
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
} from "./broker.ts";

/** Throws a ConfigError for wrong settings. Only the driver in use is loaded, and no connection opens until needed. */
export function openBroker(settings: ConnectionSettings, context: ConnectionContext = {}): Broker {
  const { kind, address } = resolveTarget(settings, context, "the broker");
  return new LazyBroker(kind, address, async () => {
    if (kind === "redis") return new (await import("./redis/broker.ts")).RedisBroker(settings, context);
    return new (await import("./amqp/broker.ts")).AmqpBroker(settings, context);
  });
}

/** Something that is still loading. Calls wait for it in order, and go straight through once it is there. */
class Pending<T> {
  value: T | undefined;
  readonly #loading: Promise<T>;
  #waiting = 0;

  constructor(loading: Promise<T>) {
    this.#loading = loading;
    // Whoever uses it next is told of a failure.
    this.use(async (value) => {
      this.value = value;
    }).catch(() => {});
  }

  use<R>(call: (value: T) => Promise<R>): Promise<R> {
    if (this.value !== undefined && this.#waiting === 0) return call(this.value);
    this.#waiting++;
    return this.#loading.then((value) => {
      this.#waiting--;
      return call(value);
    });
  }
}

class LazyBroker implements Broker {
  readonly kind: Broker["kind"];
  readonly address: string;
  readonly #load: () => Promise<Broker>;
  #pending: Pending<Broker> | undefined;

  constructor(kind: Broker["kind"], address: string, load: () => Promise<Broker>) {
    this.kind = kind;
    this.address = address;
    this.#load = load;
  }

  get #driver(): Pending<Broker> {
    this.#pending ??= new Pending(this.#load());
    return this.#pending;
  }

  publish(message: Message, route: Route, options?: PublishOptions): Promise<void> {
    return this.#driver.use((broker) => broker.publish(message, route, options));
  }

  declare(route: Route): Promise<void> {
    return this.#driver.use((broker) => broker.declare(route));
  }

  consume(options: ConsumeOptions): Consumer {
    const starting = this.#driver.use(async (broker) => broker.consume(options));
    // Left unhandled on purpose: a worker whose driver cannot load must not idle in silence.
    void starting.then();
    const consumer = new Pending(starting);
    return {
      get ready() {
        return consumer.value?.ready ?? false;
      },
      get queues() {
        return consumer.value?.queues ?? options.queues;
      },
      setWindow: (window) => void consumer.use(async (real) => real.setWindow(window)),
      setQueues: (queues) => consumer.use((real) => real.setQueues(queues)),
      close: () => consumer.use((real) => real.close()),
    };
  }

  listen(subscription: Subscription): Listener {
    const listener = new Pending(this.#driver.use(async (broker) => broker.listen(subscription)));
    return {
      get since() {
        return listener.value?.since;
      },
      listening: (timeoutMs) => listener.use((real) => real.listening(timeoutMs)),
      close: () => listener.use((real) => real.close()),
    };
  }

  measure(queue: string): Promise<QueueLoad> {
    return this.#driver.use((broker) => broker.measure(queue));
  }

  recover(queue: string): Promise<number> {
    return this.#driver.use((broker) => broker.recover(queue));
  }

  handBack(queue: string): Promise<number> {
    return this.#driver.use((broker) => broker.handBack(queue));
  }

  oldestReady(queue: string): Promise<number | undefined> {
    return this.#driver.use(async (broker) => broker.oldestReady?.(queue));
  }

  firstDueAfter(queue: string, time: number): Promise<number | undefined> {
    return this.#driver.use(async (broker) => broker.firstDueAfter?.(queue, time));
  }

  listUnacked(queue: string): Promise<UnackedMessage[]> {
    return this.#driver.use(async (broker) => broker.listUnacked?.(queue) ?? []);
  }

  restoreUnacked(queue: string, tags: string[]): Promise<number> {
    return this.#driver.use(async (broker) => broker.restoreUnacked?.(queue, tags) ?? 0);
  }

  visitQuarantine(queue: string, visit: (entry: QuarantinedMessage) => QuarantineVerdict): Promise<void> {
    return this.#driver.use((broker) => broker.visitQuarantine(queue, visit));
  }

  async close(): Promise<void> {
    await this.#pending?.use((broker) => broker.close());
  }
}
