import { randomUUID } from "node:crypto";
import type { Broker, Listener } from "../brokers/broker.ts";
import { readNotice } from "../messages/notice.ts";
import { isWireObject, type WireObject } from "../serialization/wire.ts";
import { eventExchange } from "./exchange.ts";

/**
 * Hears the events whose routing key fits `pattern`, such as `task.#`. Anyone who can write to the broker can send
 * one, and what cannot be read is skipped.
 */
export function listenToEvents(broker: Broker, pattern: string, onEvent: (event: WireObject) => void): Listener {
  return broker.listen({
    exchange: eventExchange(broker),
    routingKey: pattern,
    queue: `celeryev.${randomUUID()}`,
    messageTtlMs: 5000,
    onMessage(message) {
      const value = readNotice(message)?.value;
      for (const event of Array.isArray(value) ? value : [value]) if (isWireObject(event)) onEvent(event);
    },
  });
}

export function listenToWorkerEvents(broker: Broker, onEvent: (event: WireObject) => void): Listener {
  return listenToEvents(broker, "worker.#", onEvent);
}
