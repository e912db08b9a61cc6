import type { Broker, Exchange } from "../brokers/broker.ts";

const EXCHANGES: Record<Broker["kind"], Exchange> = {
  redis: { name: "celeryev", type: "fanout" },
  amqp: { name: "celeryev", type: "topic" },
};

/** Where Celery's events go. */
export function eventExchange(broker: Broker): Exchange {
  return EXCHANGES[broker.kind];
}
