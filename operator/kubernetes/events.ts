import { messageOf } from "../../celery/errors.ts";
import type { Log } from "../../celery/log.ts";
import { API_VERSION, KIND } from "../pool/pool.ts";
import { type Api, FIELD_MANAGER, pathOf } from "./api.ts";
import type { PoolView } from "./objects.ts";

const BURST = 25;
const REFILL_MS = 10_000;

/** Tells of what happens to one pool: always in the log, and as Events at a rate that the API server can bear. */
export class PoolEvents {
  readonly #api: Api;
  readonly #log: Log;
  readonly #about: { apiVersion: string; kind: string; namespace: string; name: string; uid: string };
  #spentUntil = 0;

  constructor(api: Api, log: Log, { namespace, name, uid }: PoolView) {
    this.#api = api;
    this.#log = log;
    this.#about = { apiVersion: API_VERSION, kind: KIND, namespace, name, uid };
  }

  record(type: "Normal" | "Warning", reason: string, message: string): void {
    this.#log[type === "Normal" ? "info" : "warn"]({ reason }, message);
    const now = Date.now();
    if (this.#spentUntil - now > (BURST - 1) * REFILL_MS) return;
    this.#spentUntil = Math.max(this.#spentUntil, now) + REFILL_MS;
    const time = new Date(now).toISOString();
    const event = {
      metadata: { generateName: `${this.#about.name}-` },
      involvedObject: this.#about,
      ...{ type, reason, message: message.slice(0, 1000), count: 1, firstTimestamp: time, lastTimestamp: time },
      source: { component: FIELD_MANAGER },
    };
    this.#api
      .create(pathOf("events", this.#about.namespace), event)
      .catch((error: unknown) => this.#log.debug({ cause: messageOf(error) }, "cannot record an Event"));
  }
}
