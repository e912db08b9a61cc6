import type { ExchangeType, Route } from "../brokers/broker.ts";
import { asObject, asText, type Wire, type WireObject } from "../serialization/wire.ts";
import { matchesGlob } from "../settings/glob.ts";
import type { AppSettings } from "./settings.ts";

/** The options that the app's routes give a task. */
export function routeOptionsFor(task: string, { routes }: AppSettings): WireObject | undefined {
  const exact = routes.get(task);
  if (exact) return exact;
  for (const [pattern, options] of routes) if (matchesGlob(pattern, task)) return options;
  return undefined;
}

/** Where a call with these options goes. As in Celery, a direct queue is reached through the anonymous exchange. */
export function routeOf(options: WireObject, settings: AppSettings): Route {
  const [named, exchange, routingKey] = [nameOf(options.queue), nameOf(options.exchange), asText(options.routing_key)];
  if (exchange) {
    const known = [...settings.queues.values()].find((binding) => binding.exchange === exchange);
    const type = typeOf(options.exchange_type ?? asObject(options.exchange)?.type ?? known?.exchange_type);
    const key = routingKey ?? (named && bindingOf(named, settings).routingKey) ?? "";
    return { exchange: { name: exchange, type }, routingKey: key, queue: named };
  }
  const queue = named || (exchange === "" && routingKey) || settings.defaultQueue;
  // A mandatory message is meant to come back when its queue is missing.
  if (exchange === "") return { routingKey: queue, queue: options.mandatory && !named ? undefined : queue };
  const binding = settings.queues.has(queue) ? bindingOf(queue, settings) : undefined;
  if (!binding || binding.exchange?.type === "direct") return { routingKey: queue, queue };
  return routingKey === undefined ? binding : { exchange: binding.exchange, routingKey };
}

/** How a work queue is bound to its exchange. */
export function bindingOf(queue: string, { queues }: AppSettings): Route {
  const { exchange, exchange_type, routing_key } = queues.get(queue) ?? {};
  return {
    exchange: { name: asText(exchange) || queue, type: typeOf(exchange_type) },
    routingKey: asText(routing_key) ?? queue,
    queue,
  };
}

// Python sends a Queue or an Exchange in a signature as an object.
function nameOf(wire: Wire | undefined): string | undefined {
  return asText(asObject(wire)?.name ?? wire);
}

function typeOf(wire: Wire | undefined): ExchangeType {
  return wire === "topic" || wire === "fanout" ? wire : "direct";
}
