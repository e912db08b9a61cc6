import type { Broker } from "../brokers/broker.ts";
import { Batcher } from "../connection/batcher.ts";
import { messageWith } from "../messages/body.ts";
import { SERIALIZERS } from "../serialization/serializers.ts";
import type { Wire, WireObject } from "../serialization/wire.ts";
import { eventExchange } from "./exchange.ts";

/** Task events that may wait for a slow or absent broker. Later ones are dropped. */
const MAX_WAITING = 10_000;
const MAX_OTHERS_IN_FLIGHT = 100;
/** A heartbeat that is later than this would mislead. */
const PUBLISH_TIMEOUT_MS = 2000;

/** Sends Celery's events. They only inform, so one that cannot be sent is dropped and never holds up a task. */
export class EventDispatcher {
  /** The Lamport clock by which monitors order events. */
  clock = 0;

  readonly #broker: Broker;
  readonly #node: string;
  readonly #inFlight = new Set<Promise<void>>();
  readonly #taskEvents = new Batcher<WireObject>((events) => this.#publishTaskEvents(events), { items: 200 });
  /** Set when a batch fails: the batches that wait behind it are then dropped without a wait of their own. */
  #toSkip = 0;

  constructor(broker: Broker, node: string) {
    this.#broker = broker;
    this.#node = node;
  }

  /** Never throws. Task events go out in batches. */
  send(type: string, fields: WireObject): void {
    const batched = type.startsWith("task-");
    if (batched ? this.#taskEvents.size >= MAX_WAITING : this.#inFlight.size >= MAX_OTHERS_IN_FLIGHT) return;
    const now = new Date();
    const event: WireObject = {
      hostname: this.#node,
      // Hours west of UTC, as both Celery and JavaScript count.
      utcoffset: now.getTimezoneOffset() / 60,
      pid: process.pid,
      clock: ++this.clock,
      ...fields,
      timestamp: now.getTime() / 1000,
      type,
    };
    if (batched) return void this.#taskEvents.add(event);
    const sending = this.#publish(event, type.replaceAll("-", ".")).then(() => {
      this.#inFlight.delete(sending);
    });
    this.#inFlight.add(sending);
  }

  /** Takes in the clock of a message from another node. Anyone can send one, so a wild value is ignored. */
  observeClock(theirs: number | undefined): void {
    if (theirs !== undefined && Number.isInteger(theirs) && theirs < 2 ** 48) {
      this.clock = Math.max(this.clock, theirs) + 1;
    }
  }

  /** Resolves once every event so far is sent or given up. */
  async flush(): Promise<void> {
    await Promise.all([this.#taskEvents.drained(), ...this.#inFlight]);
  }

  async #publishTaskEvents(events: WireObject[]): Promise<void> {
    if (this.#toSkip <= 0) {
      if (await this.#publish(events, "task.multi")) return;
      this.#toSkip = this.#taskEvents.size;
    }
    this.#toSkip -= events.length;
  }

  async #publish(body: Wire, routingKey: string): Promise<boolean> {
    try {
      await this.#broker.publish(
        { ...messageWith(body, SERIALIZERS.json), headers: { hostname: this.#node }, deliveryMode: 1 },
        { exchange: eventExchange(this.#broker), routingKey },
        { timeoutMs: PUBLISH_TIMEOUT_MS },
      );
      return true;
    } catch {
      return false;
    }
  }
}
