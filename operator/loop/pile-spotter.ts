import type { Broker } from "../../celery/brokers/broker.ts";
import { DUE_SOON_SECONDS, type PodReading } from "../scaling/observation.ts";

/** Fewer tasks than this would wake only a few pods. */
const MIN_PILE = 50;

/** On RabbitMQ, tells a pile of future tasks from a backlog, until the pool's own workers can. */
export class PileSpotter {
  readonly #broker: Broker;
  /** When each pile's first tasks are due. A look marks a message as redelivered, so each pile gets one. */
  readonly #dueAt = new Map<string, Promise<number | undefined>>();

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  /** How many of a queue's `ready` messages a worker would only park. */
  async notDue(queue: string, ready: number, pods: PodReading[]): Promise<number> {
    if (ready === 0) this.#dueAt.delete(queue);
    if (ready < MIN_PILE || pods.some(hasClaimed)) return 0;
    const soon = Date.now() + DUE_SOON_SECONDS * 1000;
    if (!this.#dueAt.has(queue)) this.#dueAt.set(queue, this.#look(queue, soon));
    return ((await this.#dueAt.get(queue)) ?? 0) > soon ? ready : 0;
  }

  // The operator's user may lack the right to read the queue, and then the tasks count as due.
  async #look(queue: string, soon: number): Promise<number | undefined> {
    return this.#broker.firstDueAfter?.(queue, soon).catch(() => undefined);
  }
}

function hasClaimed({ report }: PodReading): boolean {
  return (report?.processed ?? 0) + (report?.figures?.parked ?? 0) > 0;
}
