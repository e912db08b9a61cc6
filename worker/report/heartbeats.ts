import { loadavg, type } from "node:os";
import type { EventDispatcher } from "../../celery/events/dispatcher.ts";
import { figuresToWire, type WorkerFigures } from "../../celery/events/heartbeat.ts";
import { VERSION } from "../../celery/version.ts";

const EVERY_MS = 2000;
const SOONEST_MS = 250;

/** Celery's worker events, which Flower, celery-exporter and the operator read. */
export class Heartbeats {
  readonly #events: EventDispatcher;
  readonly #read: () => WorkerFigures & { active: number };
  #timer: NodeJS.Timeout | undefined;
  #hurried: NodeJS.Timeout | undefined;

  constructor(events: EventDispatcher, read: () => WorkerFigures & { active: number }) {
    this.#events = events;
    this.#read = read;
  }

  start(): void {
    this.send("worker-online");
    this.#timer = setInterval(() => this.send(), EVERY_MS);
  }

  /** A worker that has turned idle says so early, since its pod can then go. */
  hurry(): void {
    if (!this.#timer || this.#hurried) return;
    this.#hurried = setTimeout(() => {
      this.#hurried = undefined;
      if (this.#timer && this.#read().held === 0) this.send();
    }, SOONEST_MS);
  }

  stop(): void {
    if (!this.#timer) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.send("worker-offline");
  }

  send(event = "worker-heartbeat"): void {
    const { active, ...figures } = this.#read();
    this.#events.send(event, {
      freq: EVERY_MS / 1000,
      active,
      processed: figures.finished + active,
      loadavg: loadavg().map((load) => Math.round(load * 100) / 100),
      sw_ident: "celery-pool",
      sw_ver: VERSION,
      sw_sys: type(),
      celery_pool: figuresToWire(figures),
    });
  }
}
