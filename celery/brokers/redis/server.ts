import type { Link } from "../../connection/link.ts";
import type { ConnectionContext, ConnectionSettings, Logger, TransportOptions } from "../../connection/options.ts";
import { isRefusal, type Redis, redisLink } from "../../connection/redis.ts";
import { resolveTarget, type Target } from "../../connection/target.ts";
import { CeleryError, ConnectionError, messageOf } from "../../errors.ts";
import { Keys } from "./keys.ts";

export const REQUEST_TIMEOUT_MS = 5000;
/** Only a server that trickles its reply gets this far: a silent one is dropped much sooner. */
const REPLY_TIMEOUT_MS = 60_000;

/** The Redis behind one broker: how to reach it, how its keys are named, and a connection for short requests. */
export class Server {
  readonly address: string;
  readonly keys: Keys;
  readonly log: Logger | undefined;
  readonly queueOrder: NonNullable<TransportOptions["queueOrderStrategy"]>;
  readonly visibilityTimeout: number;
  readonly link: Link<Redis>;
  readonly #settings: ConnectionSettings;
  readonly #context: ConnectionContext;
  readonly #target: Target;

  constructor(settings: ConnectionSettings, context: ConnectionContext) {
    this.#settings = settings;
    this.#context = context;
    this.#target = resolveTarget(settings, context, "the broker");
    this.address = this.#target.address;
    this.keys = new Keys(settings, this.#target.endpoints[0].db);
    this.log = context.log;
    this.queueOrder = settings.transportOptions?.queueOrderStrategy ?? "round_robin";
    this.visibilityTimeout = settings.transportOptions?.visibilityTimeout ?? 3600;
    this.link = this.newLink();
  }

  /** A quiet link leaves it to the others to report an outage. */
  newLink({ quiet = false } = {}): Link<Redis> {
    const context = quiet ? { ...this.#context, log: undefined } : this.#context;
    return redisLink(this.#settings, context, "the broker", this.#target);
  }

  /** Runs commands once. `action` completes "Redis refused to", for the error. */
  async request<T>(action: string, commands: (redis: Redis) => Promise<T>): Promise<T> {
    const redis = this.link.current ?? (await this.link.get(REQUEST_TIMEOUT_MS));
    const timer = setTimeout(
      () => this.link.drop(redis, new ConnectionError("a reply took too long")),
      REPLY_TIMEOUT_MS,
    );
    try {
      writeTogether(redis);
      return await commands(redis);
    } catch (error) {
      if (error instanceof CeleryError) throw error;
      if (!isRefusal(error)) throw this.link.failure();
      throw new ConnectionError(`Redis at ${this.address} refused to ${action}: ${messageOf(error).slice(0, 300)}`);
    } finally {
      clearTimeout(timer);
    }
  }
}

/** Sends the commands of this tick in one system call. */
export function writeTogether({ stream }: Redis): void {
  if (stream.writableCorked > 0) return;
  stream.cork();
  process.nextTick(() => stream.uncork());
}

export function warnOfEviction(link: Link<Redis>, log: Logger | undefined): void {
  let warnedOf: string | undefined;
  const check = (info: string): void => {
    const policy = /^maxmemory_policy:(\S+)/m.exec(info)?.[1] ?? "noeviction";
    if (policy === "noeviction" || policy === warnedOf || /^maxmemory:0\s/m.test(info)) return;
    warnedOf = policy;
    const victims = policy.startsWith("volatile") ? "results" : "tasks";
    log?.warn({ policy }, `Redis may evict ${victims} when it is full; set maxmemory-policy to noeviction`);
  };
  link.observe({ up: (redis) => void redis.info("memory").then(check, () => {}) });
}
