import { hostname } from "node:os";
import type { Delivery } from "../brokers/broker.ts";
import { ConfigError, messageOf } from "../errors.ts";
import { createLog } from "../log.ts";
import { inflated, readBody } from "../messages/body.ts";
import { changesInTransit } from "../messages/headers.ts";
import { type Message, Refusal } from "../messages/message.ts";
import { fromWire, toWire } from "../serialization/values.ts";
import { type Duration, toMilliseconds } from "../settings/duration.ts";
import { refuseUnknownKeys } from "../settings/nearest-name.ts";
import { Gate } from "../signing/gate.ts";
import { Reject } from "../tasks/errors.ts";
import { runInScope } from "../tasks/running.ts";
import { callOptionsToWire, ROUTING_OPTION_NAMES, type RoutingOptions } from "./call-options.ts";
import type { Client } from "./client.ts";
import type { QueueBinding } from "./options.ts";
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

export interface ReceivedMessage {
  headers: Record<string, unknown>;
  correlationId: string | undefined;
  replyTo: string | undefined;
  /** The name of the key that signed it, if it verified. */
  signedBy: string | undefined;
  /** These four are not signed. */
  exchange: string;
  routingKey: string;
  priority: number | undefined;
  redelivered: boolean;
}

/** The message is acknowledged when this resolves, and quarantined if it throws. */
export type MessageHandler = (body: unknown, message: ReceivedMessage) => unknown;

export interface Subscription {
  /** Stops claiming, and waits for the handlers that are running. */
  close(): Promise<void>;
}

const MAX_LOSSES = 10;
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
  const gate = new Gate(settings.signing, settings.acceptContent);
  const bound = { ...settings.queues.get(queue), ...callOptionsToWire({ queue, ...binding }, "consume") };
  await broker.declare(bindingOf(queue, { ...settings, queues: new Map([[queue, bound]]) }));
  const running = new Set<Promise<void>>();
  const consumer = broker.consume({
    node: `consumer${process.pid}@${hostname()}`,
    queues: [queue],
    window: { slots: concurrency, readAhead: 0 },
    onDeliveries(deliveries) {
      for (const delivery of deliveries) {
        const handled = handle(delivery, gate, settings.acceptContent, handler).finally(() => running.delete(handled));
        running.add(handled);
      }
    },
  });
  const reloading = setInterval(() => reloadKeys(gate), RELOAD_KEYS_MS).unref();
  return {
    async close() {
      clearInterval(reloading);
      await consumer.setQueues([]);
      await Promise.all(running);
      await consumer.close();
    },
  };
}

async function handle(delivery: Delivery, gate: Gate, accept: string[], handler: MessageHandler): Promise<void> {
  const { queue, route, history } = delivery;
  if (history.lost >= MAX_LOSSES) {
    return delivery.quarantine(new Refusal("poison", `Its consumer vanished ${history.lost} times while holding it`));
  }
  const opened = delivery.message instanceof Refusal ? delivery.message : gate.open(delivery.message, "message");
  if (opened instanceof Refusal) return delivery.quarantine(opened);
  const forbidden = opened.proof?.key.allows("queues", queue) === false;
  const objection = forbidden
    ? new Refusal("not_permitted", `The key ${opened.proof?.key.name} may not use the queue ${queue}`)
    : opened.proof && gate.tooOld(opened.proof);
  const passed = objection ? gate.object(objection, opened.content) : opened;
  if (passed instanceof Refusal) return delivery.quarantine(passed);
  const body = readContent(passed.content, accept);
  if (body instanceof Refusal) return delivery.quarantine(body);
  const { headers, correlationId, replyTo, priority } = passed.content;
  const shown = Object.fromEntries(Object.entries(headers).filter(([name]) => !changesInTransit(name)));
  const about = { correlationId, replyTo, priority, signedBy: passed.proof?.key.name, redelivered: history.lost > 0 };
  const message = { headers: fromWire(shown) as Record<string, unknown>, ...about, ...route };
  try {
    await runInScope({ seal: passed.proof?.seal ?? "none", task: undefined }, () => handler(body.value, message));
  } catch (error) {
    if (error instanceof Reject && error.requeue) return delivery.release();
    return delivery.quarantine(new Refusal("rejected", `Its handler threw: ${messageOf(error)}`));
  }
  return delivery.ack();
}

const failing = new WeakSet<Gate>();

function reloadKeys(gate: Gate): void {
  try {
    gate.keyring?.reload();
    failing.delete(gate);
  } catch (error) {
    if (!failing.has(gate)) createLog("error").error({ cause: messageOf(error) }, "trusted keys not reloaded");
    failing.add(gate);
  }
}

/** Kombu sends a string as text and bytes as they are, whatever the serializer, and always accepts both. */
function readContent(sent: Message, accept: string[]): { value: unknown } | Refusal {
  const isText = /^(text\/plain|application\/text)\b/.test(sent.contentType);
  if (!isText && sent.contentType !== "application/data") {
    const body = readBody(sent, accept);
    return body instanceof Refusal ? body : { value: fromWire(body.value) };
  }
  const message = inflated(sent);
  return message instanceof Refusal ? message : { value: isText ? message.body.toString() : message.body };
}
