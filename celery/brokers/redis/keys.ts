import type { ConnectionSettings } from "../../connection/options.ts";
import { brokerKeyPrefix, OWN_KEYS } from "../../connection/redis.ts";

/** Everything that Redis stores for one work queue. */
export interface QueueKeys {
  /** Kombu's list for priority step 0. The other steps' names are made from it. */
  list: string;
  /** Sorted set: `<holder id>:<node>`, scored by the end of its lease. */
  holders: string;
  /** Sorted set: the ids of parked messages, scored by when they are due. */
  scheduled: string;
  /** Hash: the envelopes of parked messages, by id. */
  parked: string;
  quarantine: string;
  /** Followed by a holder's id, this names a hash of the envelopes that it holds, by `<step>:<sequence>`. */
  heldPrefix: string;
}

/** The names of keys and channels: Kombu's, and ours under `celery-pool:1:`. */
export class Keys {
  readonly steps: readonly number[];
  readonly sep: string;
  readonly #prefix: string;
  readonly #own: string;
  readonly #fanoutPrefix: string;
  readonly #fanoutPatterns: boolean;

  constructor(settings: ConnectionSettings, db: number) {
    const { prioritySteps, sep, fanoutPrefix = true, fanoutPatterns = true } = settings.transportOptions ?? {};
    this.steps = prioritySteps ?? [0, 3, 6, 9];
    this.sep = sep ?? "\x06\x16";
    this.#prefix = brokerKeyPrefix(settings);
    this.#own = this.#prefix + OWN_KEYS;
    this.#fanoutPrefix = (fanoutPrefix === true ? "/{db}." : fanoutPrefix || "").replace("{db}", String(db));
    this.#fanoutPatterns = fanoutPatterns;
  }

  /** Kombu clamps a priority to 0..9 and rounds it down to a step. */
  stepOf(priority = 0): number {
    return this.steps.findLast((step) => step <= Math.min(priority, 9)) ?? 0;
  }

  list(queue: string, step: number): string {
    return step === 0 ? `${this.#prefix}${queue}` : `${this.#prefix}${queue}${this.sep}${step}`;
  }

  /** In the order in which they are served. */
  lists(queue: string): string[] {
    return this.steps.map((step) => this.list(queue, step));
  }

  queue(queue: string): QueueKeys {
    return {
      list: this.list(queue, 0),
      holders: `${this.#own}holders:${queue}`,
      scheduled: `${this.#own}scheduled:${queue}`,
      parked: `${this.#own}parked:${queue}`,
      quarantine: `${this.#prefix}${queue}.quarantine`,
      heldPrefix: `${this.#own}held:${queue}:`,
    };
  }

  /** Marks a broadcast as already copied to a queue. */
  relayed(queue: string, digest: string): string {
    return `${this.#own}relayed:${queue}:${digest}`;
  }

  bindings(exchange: string): string {
    return `${this.#prefix}_kombu.binding.${exchange}`;
  }

  permanentBindings(exchange: string): string {
    return `${this.#prefix}_kombu.binding_permanent.${exchange}`;
  }

  /** Kombu's hash of what Python workers hold, by delivery tag, and the sorted set of when they took it. */
  get unacked(): [hash: string, index: string] {
    return [`${this.#prefix}unacked`, `${this.#prefix}unacked_index`];
  }

  get bindingDeadlines(): string {
    return `${this.#prefix}_kombu.binding_deadlines`;
  }

  /** The channel of a fanout exchange. Kombu puts the routing key in its name, so that listeners can filter. */
  channel(exchange: string, routingKey: string): string {
    const suffix = routingKey !== "" && this.#fanoutPatterns ? `/${routingKey}` : "";
    return `${this.#prefix}${this.#fanoutPrefix}${exchange}${suffix}`;
  }

  channelPatterns(exchange: string, bindingKey: string): string[] {
    const literal = this.channel(exchange, "").replaceAll(/[\\*?[\]]/g, "\\$&");
    if (bindingKey === "" || bindingKey === "#" || !this.#fanoutPatterns) return [literal, `${literal}/*`];
    return [`${literal}/${bindingKey.replaceAll("#", "*")}`];
  }
}
