import { expect } from "vitest";
import type {
  Broker,
  Delivery,
  QuarantinedMessage,
  QueueLoad,
  Route,
  Subscription,
} from "../../celery/brokers/broker.ts";
import { openBroker } from "../../celery/brokers/open.ts";
import type { ConnectionContext, ConnectionSettings } from "../../celery/connection/options.ts";
import { type Message, Refusal } from "../../celery/messages/message.ts";
import { cleanUp } from "../support/cleanup.ts";
import { uniqueName } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";

/** A broker that is closed afterwards. */
export function connect(settings: string | ConnectionSettings, context?: ConnectionContext): Broker {
  const broker = openBroker(typeof settings === "string" ? { url: settings } : settings, context);
  cleanUp(() => broker.close());
  return broker;
}

export function text(body: string, more: Partial<Message> = {}): Message {
  return { body: Buffer.from(body), contentType: "text/plain", contentEncoding: "utf-8", headers: {}, ...more };
}

export const to = (queue: string): Route => ({ routingKey: queue, queue });

export const numbers = (count: number, prefix = "") => Array.from({ length: count }, (_, n) => `${prefix}${n}`);

export function bodyOf({ message }: { message: Message | Refusal }): string {
  return message instanceof Refusal ? `refused: ${message.reason}` : message.body.toString();
}

/** A new queue that holds these bodies. */
export async function queueWith(broker: Broker, bodies: string[] = []): Promise<string> {
  const queue = uniqueName();
  await broker.declare(to(queue));
  await Promise.all(bodies.map((body) => broker.publish(text(body), to(queue))));
  return queue;
}

/** Consumes, and keeps what arrives. With `ack`, acknowledges it at once. */
export function collect(broker: Broker, queues: string[], { slots = 100, node = "test@host", ack = false } = {}) {
  const all: (Delivery & { at: number })[] = [];
  let taken = 0;
  const consumer = broker.consume({
    node,
    queues,
    window: { slots, readAhead: 0 },
    onDeliveries(deliveries) {
      for (const delivery of deliveries) {
        all.push(Object.assign(delivery, { at: Date.now() }));
        if (ack) void delivery.ack();
      }
    },
  });
  async function take(count: number) {
    await waitFor(() => all.length >= taken + count, { what: `${count} more deliveries`, timeoutMs: 45_000 });
    taken += count;
    return all.slice(taken - count, taken);
  }
  return {
    consumer,
    all,
    /** The next `count` deliveries that no earlier call gave. */
    take,
    next: async () => (await take(1))[0],
    ready: () => waitFor(() => consumer.ready, { what: "the consumer to be ready" }),
  };
}

/** Listens, and keeps what arrives. */
export async function overhear(broker: Broker, subscription: Partial<Subscription> = {}) {
  const messages: Message[] = [];
  const { queue = uniqueName("private"), routingKey = "" } = subscription;
  const listener = broker.listen({
    ...subscription,
    queue,
    routingKey,
    onMessage: (message) => messages.push(message),
  });
  await listener.listening(30_000);
  const bodies = () => messages.map(({ body }) => body.toString());
  return { queue, listener, messages, bodies, heard: (body: string) => waitFor(() => bodies().includes(body)) };
}

export async function expectLoad(broker: Broker, queue: string, load: Partial<QueueLoad>): Promise<void> {
  await waitFor(async () => {
    expect(await broker.measure(queue)).toMatchObject(load);
    return true;
  }).catch((error) => Promise.reject(error.cause));
}

export async function quarantined(broker: Broker, queue: string): Promise<QuarantinedMessage[]> {
  const entries: QuarantinedMessage[] = [];
  await broker.visitQuarantine(queue, (entry) => {
    entries.push(entry);
    return "keep";
  });
  return entries;
}

/** A logger that keeps its lines. */
export function recordingLog() {
  const lines: { level: string; msg: string; [field: string]: unknown }[] = [];
  const at = (level: string) => (fields: object, msg: string) => void lines.push({ level, msg, ...fields });
  return { lines, debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}
