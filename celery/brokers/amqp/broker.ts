import type { Link } from "../../connection/link.ts";
import type { ConnectionContext, ConnectionSettings, TransportOptions } from "../../connection/options.ts";
import { resolveTarget } from "../../connection/target.ts";
import { PublishError } from "../../errors.ts";
import type { Message } from "../../messages/message.ts";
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
} from "../broker.ts";
import { AmqpConsumer } from "./consumer.ts";
import { STAGES } from "./delay-stages.ts";
import { toRoute } from "./destinations.ts";
import { drainInto } from "./drain.ts";
import { writeEnvelope } from "./envelope.ts";
import { AmqpListener } from "./listener.ts";
import { LoadReader } from "./load.ts";
import { checkQueueName, checkShortText, delayQueue, quarantineQueue, resumeQueue } from "./names.ts";
import { peekAtEtas } from "./peek.ts";
import { Publisher } from "./publisher.ts";
import { readQuarantined } from "./quarantine.ts";
import { ask, onSession } from "./request.ts";
import { type Dialling, type Session, sessionLink } from "./session.ts";

/** RabbitMQ, over up to three kinds of connection: one to publish, one to listen and read, and one for each consumer. */
export class AmqpBroker implements Broker {
  readonly kind = "amqp";
  readonly address: string;

  readonly #dialling: Dialling;
  readonly #transport: TransportOptions;
  readonly #publisher: Publisher;
  readonly #reader: Link<Session>;
  readonly #loads = new LoadReader();
  readonly #open = new Set<Consumer | Listener>();

  constructor(settings: ConnectionSettings, context: ConnectionContext) {
    const purpose = "the broker";
    this.#dialling = { target: resolveTarget(settings, context, purpose), context, purpose };
    this.#transport = settings.transportOptions ?? {};
    this.address = this.#dialling.target.address;
    this.#publisher = new Publisher(this.#dialling, this.#transport);
    this.#reader = sessionLink(this.#dialling, "reader");
  }

  async publish(message: Message, route: Route, { mandatory = false, timeoutMs }: PublishOptions = {}): Promise<void> {
    const destination = toRoute(route);
    if (await this.#publisher.publish(writeEnvelope(message), destination, mandatory, timeoutMs)) return;
    const { exchange, routingKey } = destination.address();
    throw new PublishError(
      `No queue is bound to exchange "${exchange}" by "${routingKey}"; declare one, or correct the route`,
      "unroutable",
    );
  }

  async declare(route: Route): Promise<void> {
    await this.#publisher.publish(undefined, toRoute(route), false);
  }

  consume(options: ConsumeOptions): Consumer {
    const consumer: Consumer = new AmqpConsumer(this.#dialling, this.#transport, this.#publisher, options, () =>
      this.#open.delete(consumer),
    );
    this.#open.add(consumer);
    return consumer;
  }

  listen(subscription: Subscription): Listener {
    checkShortText(subscription.queue, "The name of the queue to listen on");
    const listener: Listener = new AmqpListener(this.#reader, subscription, this.#dialling.context.log, () =>
      this.#open.delete(listener),
    );
    this.#open.add(listener);
    return listener;
  }

  async measure(queue: string): Promise<QueueLoad> {
    checkQueueName(queue);
    return ask(this.#reader, ({ errands }) => this.#loads.read(errands, queue));
  }

  firstDueAfter(queue: string, time: number): Promise<number | undefined> {
    return ask(this.#reader, ({ errands }) => errands.run((channel) => peekAtEtas(channel, queue, time)));
  }

  async recover(): Promise<number> {
    return 0;
  }

  async handBack(queue: string): Promise<number> {
    checkQueueName(queue);
    return onSession(this.#reader, async (session) => {
      const sources = [resumeQueue(queue)];
      for (const { name } of STAGES) {
        if (!(await session.errands.look(delayQueue(queue, name)))) break;
        sources.unshift(delayQueue(queue, name));
      }
      // A message between two stages is in neither count, so this goes round until it finds nothing.
      let total = 0;
      for (let round = 0, before = -1; round < 3 && total > before; round++) {
        before = total;
        for (const source of sources) total += await drainInto(queue, source, session, this.#publisher);
      }
      return total;
    });
  }

  async visitQuarantine(queue: string, visit: (entry: QuarantinedMessage) => QuarantineVerdict): Promise<void> {
    checkQueueName(queue);
    await onSession(this.#reader, (session) =>
      drainInto(queue, quarantineQueue(queue), session, this.#publisher, (arrival) =>
        visit(readQuarantined(queue, arrival)),
      ),
    );
  }

  async close(): Promise<void> {
    await Promise.all([...this.#open].map((user) => user.close()));
    await Promise.all([this.#publisher.close(), this.#reader.close()]);
  }
}
