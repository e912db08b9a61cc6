import { setTimeout as sleep } from "node:timers/promises";
import type { Redis } from "ioredis";
import { ConfigError, ConnectionError } from "../errors.ts";
import type { ConnectionContext, TransportOptions } from "./options.ts";
import { dialRedis } from "./redis-dial.ts";
import type { Endpoint } from "./target.ts";

const ASK_EVERY_MS = 500;

/** The sentinels of one master, for the life of one connection to it. `signal` ends that. */
export class Sentinels {
  readonly #options: TransportOptions;
  readonly #context: ConnectionContext;
  readonly #signal: AbortSignal;
  #redis: Redis | undefined;

  constructor(options: TransportOptions, context: ConnectionContext, signal: AbortSignal) {
    this.#options = options;
    this.#context = context;
    this.#signal = signal;
  }

  /** Asks `sentinel`, unless another is connected already. The URL's credentials and database are the master's. */
  async findMaster(sentinel: Endpoint): Promise<Endpoint> {
    const { masterName = "", sentinelKwargs: { username, password, ssl } = {} } = this.#options;
    const tls = ssl === undefined ? sentinel.tls : ssl ? (sentinel.tls ?? {}) : undefined;
    const own = { ...sentinel, username, password, tls, db: 0 };
    this.#redis ??= await dialRedis(own, this.#context, () => {}, this.#signal);
    const answer = await this.#redis.call("sentinel", "get-master-addr-by-name", masterName);
    const [host, port]: unknown[] = Array.isArray(answer) ? answer : [];
    if (typeof host !== "string" || !/^\d{1,5}$/.test(String(port))) {
      throw new ConfigError(`the sentinel knows no master named "${masterName}"; check master_name`);
    }
    return { ...sentinel, host, port: Number(port) };
  }

  /** A deposed master takes writes until it is told, and then loses them, so keep asking who the master is. */
  async watch(sentinels: Endpoint[], master: Endpoint, deposed: (cause: Error) => void): Promise<void> {
    for (let turn = 0; !this.#signal.aborted; ) {
      try {
        await sleep(ASK_EVERY_MS, undefined, { signal: this.#signal });
        const { host, port } = await this.findMaster(sentinels[turn % sentinels.length] as Endpoint);
        if (host !== master.host || port !== master.port) deposed(new ConnectionError("Sentinel names a new master"));
      } catch {
        this.#redis?.disconnect();
        this.#redis = undefined;
        turn++;
      }
    }
  }
}
