import { hostname } from "node:os";
import { ConfigError } from "../errors.ts";
import { toWire } from "../serialization/values.ts";
import { type Duration, toMilliseconds } from "../settings/duration.ts";
import { refuseUnknownKeys } from "../settings/nearest-name.ts";
import { callOptionsToWire, ROUTING_OPTION_NAMES, type RoutingOptions } from "./call-options.ts";
import type { Client } from "./client.ts";
import type { QueueBinding } from "./options.ts";
import { type MessageHandler, PlainReceiver } from "./plain-receiver.ts";
import { bindingOf } from "./routing.ts";

export interface PublishOptions extends RoutingOptions {
  /** RabbitMQ drops the message if it waits longer than this. Redis does not. */
  expiration?: Duration | undefined;
  correlationId?: string | undefined;
  replyTo?: string | undefined;
}

export interface ConsumeOptions extends QueueBinding {
  /** Messages handled at once. Default 1. */
  concurrency?: number | undefined;
}

export interface Subscription {
  /** Stops claiming, and waits for the handlers that are running. */
  close(): Promise<void>;
}

const RELOAD_KEYS_MS = 2000;

export async function publishMessage(client: Client, body: unknown, options: PublishOptions): Promise<void> {
  refuseUnknownKeys(options, [...ROUTING_OPTION_NAMES, "expiration", "correlationId", "replyTo"], "publish");
  const { expiration, correlationId, replyTo, ...routing } = options;
  if (routing.queue === undefined && routing.exchange === undefined) {
    throw new ConfigError("publish needs a queue or an exchange, or the message would land among the tasks");
  }
  await client.publish(toWire(body), {
    ...callOptionsToWire(routing, "publish"),
    expiration: expiration === undefined ? undefined : toMilliseconds(expiration, "expiration") / 1000,
    correlation_id: correlationId,
    reply_to: replyTo,
  });
}

/** Resolves once the queue is declared and bound. */
export async function consumeMessages(
  client: Client,
  queue: string,
  handler: MessageHandler,
  options: ConsumeOptions,
): Promise<Subscription> {
  refuseUnknownKeys(options, ["concurrency", "exchange", "exchangeType", "routingKey"], "consume");
  const { concurrency = 1, ...binding } = options;
  if (!Number.isInteger(concurrency) || concurrency < 1 || concurrency > 10_000) {
    throw new ConfigError("concurrency must be a whole number from 1 to 10000");
  }
  const { broker, settings } = client;
  const receiver = await PlainReceiver.open(client.connections, handler);
  const bound = { ...settings.queues.get(queue), ...callOptionsToWire({ queue, ...binding }, "consume") };
  await broker.declare(bindingOf(queue, { ...settings, queues: new Map([[queue, bound]]) }));
  const running = new Set<Promise<void>>();
  const consumer = broker.consume({
    node: `consumer${process.pid}@${hostname()}`,
    queues: [queue],
    window: { slots: concurrency, readAhead: 0 },
    onDeliveries(deliveries) {
      for (const delivery of deliveries) {
        const handled = receiver.receive(delivery).finally(() => running.delete(handled));
        running.add(handled);
      }
    },
  });
  const reloading = setInterval(() => receiver.reloadKeys(), RELOAD_KEYS_MS).unref();
  return {
    async close() {
      clearInterval(reloading);
      await consumer.setQueues([]);
      await Promise.all(running);
      await consumer.close();
    },
  };
}
