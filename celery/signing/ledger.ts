import type { Link } from "../connection/link.ts";
import type { ConnectionContext, ConnectionSettings } from "../connection/options.ts";
import { OWN_KEYS, type Redis, redisLink } from "../connection/redis.ts";
import { ConnectionError, messageOf } from "../errors.ts";
import { UNSIGNED } from "./revocation.ts";
import type { Proof } from "./verifier.ts";

const DAY_MS = 86_400_000;
const KEPT_MS = 7 * DAY_MS;
const CONNECT_TIMEOUT_MS = 5000;

/** What Redis remembers for every worker: revocations, and the messages that have completed. */
export class Ledger {
  readonly #link: Link<Redis>;
  readonly #prefix: string;

  constructor(settings: ConnectionSettings, context: ConnectionContext, keyPrefix: string) {
    this.#link = redisLink(settings, context, "the store of revocations");
    this.#prefix = keyPrefix + OWN_KEYS;
  }

  /** Connects ahead of the first task. */
  start(): void {
    this.#link.start();
  }

  /** Kept for 7 days, or until a day after `eta` if that is later. A repeat never shortens it. */
  async storeRevocation(taskId: string, value: string, eta?: number): Promise<void> {
    const key = `${this.#prefix}revoked:${taskId}`;
    await this.#use(async (redis) => {
      const keptMs = Math.max(KEPT_MS, Math.ceil((eta ?? 0) + DAY_MS - Date.now()), await redis.pttl(key));
      // An unsigned one must not replace one that enforcing workers honour.
      await (value === UNSIGNED ? redis.set(key, value, "PX", keptMs, "NX") : redis.set(key, value, "PX", keptMs));
    });
  }

  /** For each id, its stored revocation or null. */
  revocations(taskIds: string[]): Promise<(string | null)[]> {
    return this.#use((redis) => redis.mget(taskIds.map((id) => `${this.#prefix}revoked:${id}`)));
  }

  /** With a maximum age, a message need only be remembered until it is too old. */
  async markCompleted(proof: Proof, maxAgeMs: number | undefined): Promise<void> {
    const keptMs = maxAgeMs === undefined ? KEPT_MS : Math.ceil(maxAgeMs) + 60_000;
    await this.#use((redis) => redis.set(this.#completedKey(proof), "1", "PX", keptMs));
  }

  async completed(proofs: Proof[]): Promise<boolean[]> {
    const marks = await this.#use((redis) => redis.mget(proofs.map((proof) => this.#completedKey(proof))));
    return marks.map((mark) => mark !== null);
  }

  close(): Promise<void> {
    return this.#link.close();
  }

  #completedKey({ key, nonce }: Proof): string {
    return `${this.#prefix}completed:${key.id}:${nonce}`;
  }

  async #use<T>(call: (redis: Redis) => Promise<T>): Promise<T> {
    const redis = this.#link.current ?? (await this.#link.get(CONNECT_TIMEOUT_MS));
    try {
      return await call(redis);
    } catch (error) {
      throw new ConnectionError(`The store of revocations did not answer: ${messageOf(error)}`, { cause: error });
    }
  }
}
