import { createHash } from "node:crypto";
import type { Redis } from "ioredis";
import { ConfigError, ConnectionError, messageOf } from "../errors.ts";
import { Link } from "./link.ts";
import type { ConnectionContext, ConnectionSettings } from "./options.ts";
import { resolveTarget, type Target } from "./target.ts";

export type { Redis };
export type RedisArgument = string | number | Buffer;

/**
 * A connection to the Redis master that `settings` lead to. `purpose` is "the result backend", say. Commands fail
 * when the connection ends, and are never sent again by themselves. Links that are given the same `target` fail
 * over together.
 */
export function redisLink(
  settings: ConnectionSettings,
  context: ConnectionContext,
  purpose: string,
  target: Target = resolveTarget(settings, context, purpose),
): Link<Redis> {
  if (target.kind !== "redis") throw new ConfigError(`Cannot use ${purpose} URL: it must name a Redis server`);
  return new Link<Redis>({
    target,
    purpose,
    log: context.log,
    async open(endpoint, lost, signal) {
      // The driver takes a while to load, and a process that never connects should not pay for it.
      const [{ dialRedis }, { Sentinels }] = await Promise.all([import("./redis-dial.ts"), import("./sentinel.ts")]);
      const sentinels = target.sentinel ? new Sentinels(settings.transportOptions ?? {}, context, signal) : undefined;
      const master = (await sentinels?.findMaster(endpoint)) ?? endpoint;
      const redis = await dialRedis(master, context, lost, signal);
      await checkRole(redis);
      void sentinels?.watch(target.endpoints, master, lost);
      return redis;
    },
  });
}

// HELLO, unlike INFO and ROLE, is open to every user. A proxy may not know it, and then gets the benefit of the doubt.
async function checkRole(redis: Redis): Promise<void> {
  const reply = await redis.call("hello", 2, "setname", "celery-pool").catch(() => []);
  const field = (name: string): unknown =>
    Array.isArray(reply) && reply.includes(name) ? reply[reply.indexOf(name) + 1] : undefined;
  if (field("mode") === "sentinel") throw new ConfigError("it is a sentinel; use sentinel:// and set master_name");
  if (field("mode") === "cluster")
    throw new ConfigError("it is a Redis Cluster, which Celery cannot use; use one master");
  if (field("role") === "replica") throw new ConnectionError("it is a read-only replica");
  if (/^([0-5]\.|6\.[01]\.)/.test(String(field("version"))))
    throw new ConfigError("it is too old; use Redis 6.2 or later");
}

/** True when Redis itself refused a command, which therefore did not run. Otherwise the outcome is unknown. */
export function isRefusal(error: unknown): boolean {
  return error instanceof Error && error.name === "ReplyError";
}

/** What goes in front of a broker's keys and channels. */
export function brokerKeyPrefix(settings: ConnectionSettings): string {
  return settings.transportOptions?.globalKeyprefix ?? "";
}

/** What goes in front of a result backend's keys, by the rule of Celery 5.5 and later. */
export function backendKeyPrefix(settings: ConnectionSettings): string {
  const prefix = brokerKeyPrefix(settings);
  return prefix === "" || /[:_.-]$/.test(prefix) ? prefix : `${prefix}_`;
}

/** A Lua script. Its text goes out once on each connection, so calls keep their order; after that, its hash. */
export class RedisScript {
  readonly #source: string;
  readonly #hash: string;
  readonly #sentOn = new WeakSet<Redis>();

  constructor(source: string) {
    this.#source = source;
    this.#hash = createHash("sha1").update(source).digest("hex");
  }

  /** Strings in the reply come as text. */
  run(redis: Redis, keys: readonly string[], args: readonly RedisArgument[]): Promise<unknown> {
    return this.#call(redis, "call", keys, args);
  }

  /** Strings in the reply come as bytes. */
  runBuffer(redis: Redis, keys: readonly string[], args: readonly RedisArgument[]): Promise<unknown> {
    return this.#call(redis, "callBuffer", keys, args);
  }

  #call(
    redis: Redis,
    method: "call" | "callBuffer",
    keys: readonly string[],
    args: readonly RedisArgument[],
  ): Promise<unknown> {
    const send = (command: string, script: string): Promise<unknown> =>
      redis[method](command, ([script, keys.length] as RedisArgument[]).concat(keys, args));
    if (!this.#sentOn.has(redis)) {
      this.#sentOn.add(redis);
      return send("eval", this.#source);
    }
    return send("evalsha", this.#hash).catch((error: unknown) => {
      if (!messageOf(error).startsWith("NOSCRIPT")) throw error;
      return send("eval", this.#source);
    });
  }
}

/** Starts the name of every key of ours, after the user's prefix. The number is the version of their layout. */
export const OWN_KEYS = "celery-pool:1:";
