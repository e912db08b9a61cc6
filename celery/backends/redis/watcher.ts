import { Batcher } from "../../connection/batcher.ts";
import type { Link } from "../../connection/link.ts";
import { isRefusal, type Redis } from "../../connection/redis.ts";
import { ConfigError, messageOf } from "../../errors.ts";
import type { KeyReader } from "./reader.ts";
import { CONNECT_TIMEOUT_MS, type RedisStore } from "./store.ts";

const RETRY_MS = 250;

interface Watch {
  onValue(value: Buffer | Error): void;
  /** What it was last told. */
  seen: Buffer | undefined;
}

/**
 * Follows keys through the channels of the same name, all on one connection. A key is read after each subscription,
 * so nothing that was stored before it, or during an outage, is missed.
 */
export class KeyWatcher {
  readonly #store: RedisStore;
  readonly #reader: KeyReader;
  readonly #link: Link<Redis>;
  readonly #watches = new Map<string, Set<Watch>>();
  readonly #changes = new Batcher<string>((keys) => this.#subscribe(keys), { items: 1000 });
  #connecting = false;

  constructor(store: RedisStore, reader: KeyReader) {
    this.#store = store;
    this.#reader = reader;
    this.#link = store.newLink();
    this.#link.observe({
      up: (redis) => {
        redis.on("messageBuffer", (channel: Buffer, value: Buffer) => {
          for (const watch of this.#watches.get(channel.toString()) ?? []) tell(watch, value);
        });
        for (const key of this.#watches.keys()) void this.#changes.add(key);
      },
    });
  }

  /** False while someone waits and the connection is down. */
  get ready(): boolean {
    return this.#watches.size === 0 || this.#link.current !== undefined;
  }

  watch(key: string, onValue: Watch["onValue"]): () => void {
    const watch: Watch = { onValue, seen: undefined };
    const watches = this.#watches.get(key) ?? new Set();
    this.#watches.set(key, watches.add(watch));
    if (this.#link.current) void this.#changes.add(key);
    else void this.#connect();
    return () => {
      if (!watches.delete(watch) || watches.size > 0) return;
      this.#watches.delete(key);
      void this.#changes.add(key);
    };
  }

  async close(): Promise<void> {
    await this.#link.close();
    this.#fail(this.#watches.keys(), this.#link.failure());
  }

  // An outage is waited out, but a server that has never answered is more likely a wrong address.
  async #connect(): Promise<void> {
    if (this.#connecting) return;
    this.#connecting = true;
    const error = await this.#link.get(CONNECT_TIMEOUT_MS).then(
      () => undefined,
      (failure: Error) => failure,
    );
    this.#connecting = false;
    if (error && (error instanceof ConfigError || this.#link.closed || !this.#store.reached)) {
      this.#fail(this.#watches.keys(), error);
    }
  }

  /** Brings the subscriptions of these keys in line with who watches them now. */
  async #subscribe(changed: string[]): Promise<void> {
    const redis = this.#link.current;
    if (!redis) return;
    const keys = [...new Set(changed)];
    const wanted = keys.filter((key) => this.#watches.has(key));
    const unwanted = keys.filter((key) => !this.#watches.has(key));
    try {
      await Promise.all([
        wanted.length > 0 && redis.subscribe(...wanted),
        unwanted.length > 0 && redis.unsubscribe(...unwanted),
      ]);
      for (const key of wanted) void this.#catchUp(key);
    } catch (error) {
      if (!isRefusal(error) || !messageOf(error).startsWith("NOPERM")) return this.#link.drop(redis, error);
      const remedy = "allow its user the channels celery-task-meta-*";
      this.#fail(wanted, new ConfigError(`The result backend at ${this.#store.address} refused SUBSCRIBE; ${remedy}`));
    }
  }

  async #catchUp(key: string): Promise<void> {
    const watches = this.#watches.get(key);
    if (!watches) return;
    const before = Array.from(watches, (watch) => ({ watch, seen: watch.seen }));
    try {
      const value = await this.#reader.read(key);
      // A value that was pushed meanwhile is followed by every later one, and may be newer than this.
      for (const { watch, seen } of before) if (value && watch.seen === seen && watches.has(watch)) tell(watch, value);
    } catch (error) {
      if (error instanceof ConfigError) this.#fail([key], error);
      else if (!this.#link.closed) setTimeout(() => void this.#catchUp(key), RETRY_MS).unref();
    }
  }

  #fail(keys: Iterable<string>, error: Error): void {
    for (const key of [...keys]) for (const watch of this.#watches.get(key) ?? []) watch.onValue(error);
  }
}

function tell(watch: Watch, value: Buffer): void {
  const repeated = watch.seen?.equals(value);
  watch.seen = value;
  if (!repeated) watch.onValue(value);
}
