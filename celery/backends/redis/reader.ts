import { Batcher } from "../../connection/batcher.ts";
import type { RedisStore } from "./store.ts";

interface Read {
  key: string;
  value: Buffer | undefined;
}

/** Reads keys in batches. */
export class KeyReader {
  readonly #store: RedisStore;
  readonly #batcher = new Batcher<Read>((reads) => this.#readAll(reads), { items: 500 });

  constructor(store: RedisStore) {
    this.#store = store;
  }

  async read(key: string): Promise<Buffer | undefined> {
    const read: Read = { key, value: undefined };
    await this.#store.connected(() => this.#batcher.add(read));
    return read.value;
  }

  async #readAll(reads: Read[]): Promise<void> {
    const values = await this.#store.commandNow((redis) => redis.mgetBuffer(reads.map(({ key }) => key)));
    for (const [position, read] of reads.entries()) read.value = values[position] ?? undefined;
  }
}
