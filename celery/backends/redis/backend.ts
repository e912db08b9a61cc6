import { randomUUID } from "node:crypto";
import type { ConnectionContext } from "../../connection/options.ts";
import type { BackendSettings, ResultAddress, ResultBackend, ResultMeta } from "../backend.ts";
import { metaToWire } from "../meta.ts";
import { KeyReader } from "./reader.ts";
import { RedisStore } from "./store.ts";
import { KeyWatcher } from "./watcher.ts";
import { RedisWorkflows } from "./workflows.ts";
import { StateWriter } from "./writer.ts";

/** Celery's Redis result backend: one key for each task, and a channel of the same name. */
export class RedisBackend implements ResultBackend {
  readonly kind = "redis";
  readonly address: string;
  readonly replyTo = randomUUID();
  readonly workflows: RedisWorkflows;

  readonly #store: RedisStore;
  readonly #writer: StateWriter;
  readonly #reader: KeyReader;
  readonly #watcher: KeyWatcher;

  constructor(settings: BackendSettings, context: ConnectionContext) {
    this.#store = new RedisStore(settings, context);
    this.#writer = new StateWriter(this.#store);
    this.#reader = new KeyReader(this.#store);
    this.#watcher = new KeyWatcher(this.#store, this.#reader);
    this.workflows = new RedisWorkflows(this.#store, settings.connection.transportOptions?.resultChordOrdered ?? true);
    this.address = this.#store.address;
  }

  get ready(): boolean {
    return (!this.#store.needed || this.#store.link.current !== undefined) && this.#watcher.ready;
  }

  prepare(): undefined {}

  store({ id }: ResultAddress, meta: ResultMeta): Promise<void> {
    try {
      return this.#writer.write(id, this.#store.codec.encode(metaToWire(id, meta)));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async read(id: string): Promise<ResultMeta | undefined> {
    const value = await this.#reader.read(this.#store.taskKey(id));
    const meta = value && this.#store.codec.decodeMeta(id, value);
    if (meta instanceof Error) throw meta;
    return meta;
  }

  watch(id: string, onMeta: (meta: ResultMeta | Error) => void): () => void {
    return this.#watcher.watch(this.#store.taskKey(id), (value) =>
      onMeta(value instanceof Error ? value : this.#store.codec.decodeMeta(id, value)),
    );
  }

  async forget(id: string): Promise<void> {
    await this.#store.command((redis) => redis.del(this.#store.taskKey(id)));
  }

  async close(): Promise<void> {
    await this.#writer.drained();
    await Promise.all([this.#watcher.close(), this.#store.link.close()]);
  }
}
