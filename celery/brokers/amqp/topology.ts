import type { Channel, Options } from "amqplib";
import type { TransportOptions } from "../../connection/options.ts";
import { ConfigError, messageOf } from "../../errors.ts";
import type { Exchange, Route } from "../broker.ts";
import { STAGES } from "./delay-stages.ts";
import { ACCESS_REFUSED, codeOf, NOT_FOUND, PRECONDITION_FAILED } from "./errands.ts";
import { checkQueueName, delayExchange, delayQueue, indexQueue, quarantineQueue, resumeQueue } from "./names.ts";
import type { Session } from "./session.ts";

/** What none of our workers has taken from the resume queue by then moves on to the work queue, where Python can. */
const RESUME_TTL_MS = 10 * 60_000;
/** Routes are remembered so that they are declared once. A producer may use any number of them. */
const MAX_REMEMBERED = 10_000;

// RabbitMQ 4 drops a message after 20 returns unless told otherwise, and 3.10 keeps returns in order only with a limit.
const QUORUM = { "x-queue-type": "quorum", "x-delivery-limit": 1_000_000_000 };
const CLASSIC = { "x-queue-type": "classic" };

function expiringTo(exchange: string, ttlMs: number): Record<string, unknown> {
  return {
    ...QUORUM,
    "x-message-ttl": ttlMs,
    "x-dead-letter-exchange": exchange,
    "x-dead-letter-strategy": "at-least-once",
    "x-overflow": "reject-publish",
  };
}

/** Declares things once for each connection. Whatever exists is used as it is. */
export class Topology {
  readonly #session: Session;
  readonly #options: TransportOptions;
  readonly #declared = new Map<string, Promise<void>>();

  constructor(session: Session, options: TransportOptions) {
    this.#session = session;
    this.#options = options;
  }

  /** For when something turns out to have been deleted. */
  forget(): void {
    this.#declared.clear();
  }

  route({ exchange, queue, routingKey }: Route): Promise<void> {
    if (exchange === undefined || exchange.name === "") {
      return queue === undefined ? Promise.resolve() : this.workQueue(queue);
    }
    if (queue === undefined) return this.exchange(exchange);
    return this.#once(`binding ${JSON.stringify([exchange.name, routingKey, queue])}`, async () => {
      await this.exchange(exchange);
      await this.workQueue(queue);
      await this.#bind(queue, exchange.name, routingKey);
    });
  }

  exchange({ name, type, durable = true }: Exchange): Promise<void> {
    return this.#once(`exchange ${name}`, () => this.#ensureExchange(name, type, { durable }));
  }

  workQueue(queue: string): Promise<void> {
    return this.#once(`queue ${queue}`, async () => {
      checkQueueName(queue);
      const { maxPriority, queueType } = this.#options;
      const kind = queueType === "quorum" ? { "x-queue-type": "quorum" } : { "x-max-priority": maxPriority };
      await this.#ensureQueue(queue, kind);
    });
  }

  /** What a consumer needs. Publishes nothing, so that RabbitMQ never blocks a consumer's connection. */
  lanes(queue: string): Promise<void> {
    return this.#once(`lanes ${queue}`, async () => {
      await this.workQueue(queue);
      await this.#ensureQueue(resumeQueue(queue), {
        ...expiringTo("", RESUME_TTL_MS),
        "x-dead-letter-routing-key": queue,
      });
      await this.#ensureQueue(indexQueue(queue), CLASSIC);
    });
  }

  quarantine(queue: string): Promise<void> {
    return this.#once(`quarantine ${queue}`, async () => {
      await this.lanes(queue);
      const kind = this.#options.queueType === "quorum" ? QUORUM : CLASSIC;
      if (await this.#ensureQueue(quarantineQueue(queue), kind)) await this.#announce(queue);
    });
  }

  /**
   * The first `count` delay stages. Each has an exchange of its own name, which takes the messages that list the stage
   * and passes the others on to the next exchange, as its queue does when their wait is over.
   */
  stages(queue: string, count: number): Promise<void> {
    const stage = STAGES[count - 1];
    if (stage === undefined) return this.lanes(queue);
    return this.#once(`stage ${count} ${queue}`, async () => {
      const below = STAGES[count - 2];
      await (below ? this.stages(queue, count - 1) : this.#stageEnds(queue));
      const name = delayQueue(queue, stage.name);
      const next = below ? delayQueue(queue, below.name) : resumeQueue(queue);
      await this.#ensureExchange(name, "topic", { internal: true, alternateExchange: next });
      const made = await this.#ensureQueue(name, expiringTo(next, stage.waitMs));
      await this.#bind(name, name, `#.${stage.name}.#`);
      await this.#bind(name, delayExchange(queue), `${stage.name}.#`);
      if (made) await this.#announce(queue);
    });
  }

  async #stageEnds(queue: string): Promise<void> {
    await this.lanes(queue);
    await this.#ensureExchange(delayExchange(queue), "topic", {});
    await this.#ensureExchange(resumeQueue(queue), "fanout", { internal: true });
    await this.#bind(resumeQueue(queue), resumeQueue(queue), "");
  }

  #announce(queue: string): Promise<void> {
    return this.#session.borrow((channel) => {
      channel.sendToQueue(indexQueue(queue), Buffer.alloc(0), { persistent: true });
      return channel.waitForConfirms();
    });
  }

  async #bind(queue: string, exchange: string, key: string): Promise<void> {
    await this.#session.errands.run((channel) => channel.bindQueue(queue, exchange, key));
  }

  async #ensureExchange(name: string, type: string, options: Options.AssertExchange): Promise<void> {
    await this.#ensure(
      (channel) => channel.checkExchange(name),
      (channel) => channel.assertExchange(name, type, options),
    );
  }

  #ensureQueue(name: string, settings: Record<string, unknown>): Promise<boolean> {
    return this.#ensure(
      (channel) => channel.checkQueue(name),
      (channel) => channel.assertQueue(name, { durable: true, arguments: settings }),
    );
  }

  /** Says whether it was missing. */
  async #ensure(
    find: (channel: Channel) => Promise<unknown>,
    make: (channel: Channel) => Promise<unknown>,
  ): Promise<boolean> {
    const { errands } = this.#session;
    if (await errands.unless(NOT_FOUND, find)) return false;
    try {
      await errands.run(make);
    } catch (error) {
      // Someone else may just have made it with other arguments.
      if (codeOf(error) !== PRECONDITION_FAILED || !(await errands.unless(NOT_FOUND, find))) throw error;
    }
    return true;
  }

  #once(key: string, declare: () => Promise<void>): Promise<void> {
    const known = this.#declared.get(key);
    if (known) return known;
    if (this.#declared.size >= MAX_REMEMBERED) this.forget();
    const declaring = declare().catch((error) => {
      this.#declared.delete(key);
      if (codeOf(error) === NOT_FOUND) this.forget();
      throw explainRefusal(error);
    });
    this.#declared.set(key, declaring);
    return declaring;
  }
}

/** A refusal that trying again will not cure becomes a ConfigError. */
export function explainRefusal(error: unknown): unknown {
  const code = codeOf(error);
  if (code !== ACCESS_REFUSED && code !== PRECONDITION_FAILED) return error;
  const said = /with message "(.*)"$/s.exec(messageOf(error))?.[1] ?? messageOf(error);
  const remedy =
    code === ACCESS_REFUSED
      ? "give the user configure, write and read permission on the queue and on names that start with it"
      : "check the transport options";
  return new ConfigError(`RabbitMQ refused (${said}); ${remedy}`, { cause: error });
}
