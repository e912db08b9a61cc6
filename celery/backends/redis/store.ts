import type { Link } from "../../connection/link.ts";
import type { ConnectionContext } from "../../connection/options.ts";
import { backendKeyPrefix, isRefusal, type Redis, redisLink } from "../../connection/redis.ts";
import { resolveTarget, type Target } from "../../connection/target.ts";
import { ConnectionError, messageOf } from "../../errors.ts";
import type { BackendSettings } from "../backend.ts";
import { ResultCodec } from "./codec.ts";

const PURPOSE = "the result backend";
/** How long a call waits for a connection. */
export const CONNECT_TIMEOUT_MS = 10_000;

/** What every part of the Redis backend shares: its connection, its keys and the form of its values. */
export class RedisStore {
  readonly codec: ResultCodec;
  readonly address: string;
  /** Whole milliseconds. 0 keeps values for ever. */
  readonly expiresMs: number;
  readonly link: Link<Redis>;
  /** Whether a call has asked for the connection, and whether one ever got it. */
  needed = false;
  reached = false;

  readonly #prefix: string;
  readonly #target: Target;
  readonly #newLink: () => Link<Redis>;

  constructor(settings: BackendSettings, context: ConnectionContext) {
    this.codec = new ResultCodec(settings);
    this.expiresMs = Math.ceil(settings.expiresMs);
    this.#prefix = backendKeyPrefix(settings.connection);
    this.#target = resolveTarget(settings.connection, context, PURPOSE);
    this.address = this.#target.address;
    this.#newLink = () => redisLink(settings.connection, context, PURPOSE, this.#target);
    this.link = this.newLink();
  }

  /** Also the channel on which the task's states are published. */
  taskKey(id: string): string {
    return `${this.#prefix}celery-task-meta-${id}`;
  }

  groupKey(id: string): string {
    return `${this.#prefix}celery-taskset-meta-${id}`;
  }

  /** Another connection to the same server. */
  newLink(): Link<Redis> {
    const link = this.#newLink();
    link.observe({
      up: () => {
        this.reached = true;
      },
    });
    return link;
  }

  /** Runs `next` once there is a connection: at once, if there is one now. */
  connected<T>(next: () => Promise<T>): Promise<T> {
    this.needed = true;
    return this.link.current ? next() : this.link.get(CONNECT_TIMEOUT_MS).then(next);
  }

  /** Waits for a connection and runs commands on it. Whatever goes wrong there becomes a ConnectionError. */
  command<T>(run: (redis: Redis) => Promise<T>): Promise<T> {
    return this.connected(() => this.commandNow(run));
  }

  /** As `command`, but fails at once without a connection, so that queued batches do not each wait in turn. */
  async commandNow<T>(run: (redis: Redis) => Promise<T>): Promise<T> {
    const redis = this.link.current;
    if (!redis) throw this.link.failure();
    try {
      return await run(redis);
    } catch (error) {
      const what = isRefusal(error) ? "refused a command" : "was lost";
      throw new ConnectionError(`The result backend at ${this.address} ${what} (${messageOf(error).slice(0, 200)})`);
    }
  }
}
