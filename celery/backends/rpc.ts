import { randomUUID } from "node:crypto";
import type { Broker, Listener } from "../brokers/broker.ts";
import { openBroker } from "../brokers/open.ts";
import type { ConnectionContext } from "../connection/options.ts";
import { ConnectionError } from "../errors.ts";
import type { Message } from "../messages/message.ts";
import { type Serializer, serializerNamed } from "../serialization/serializers.ts";
import type { BackendSettings, ResultAddress, ResultBackend, ResultMeta } from "./backend.ts";
import { asOutage, readResultMessage, resultMessage } from "./result-message.ts";

type Watch = (meta: ResultMeta | Error) => void;

// A sender may never ask for its results, so the oldest are dropped past either limit.
const MAX_KEPT = 100_000;
const MAX_KEPT_BYTES = 128 * 1024 * 1024;

/** `rpc://`: each state goes as a message to the process that sent the task, and only that process can read it. */
export class RpcBackend implements ResultBackend {
  readonly kind = "rpc";
  readonly address = "rpc://";
  readonly replyTo = randomUUID();

  readonly #broker: Broker;
  readonly #serializer: Serializer;
  readonly #kept = new Map<string, { meta: ResultMeta | Error; bytes: number }>();
  readonly #watches = new Map<string, Set<Watch>>();
  #keptBytes = 0;
  #listener: Listener | undefined;

  constructor(settings: BackendSettings, context: ConnectionContext) {
    this.#serializer = serializerNamed(settings.serializer, "resultSerializer");
    this.#broker = openBroker(settings.broker, context);
  }

  get ready(): boolean {
    return this.#listener === undefined || this.#listener.since !== undefined;
  }

  prepare(): Promise<void> | undefined {
    this.#listener ??= this.#broker.listen({
      queue: this.replyTo,
      routingKey: this.replyTo,
      onMessage: (message) => this.#receive(message),
    });
    return this.#listener.since === undefined ? this.#listener.listening() : undefined;
  }

  async store(address: ResultAddress, meta: ResultMeta): Promise<void> {
    if (!address.replyTo) return;
    const message: Message = { ...resultMessage(address, meta, this.#serializer), deliveryMode: 1 };
    await this.#broker.publish(message, { routingKey: address.replyTo }).catch(asOutage);
  }

  async read(id: string): Promise<ResultMeta | undefined> {
    const meta = this.#kept.get(id)?.meta;
    if (meta instanceof Error) throw meta;
    return meta;
  }

  watch(id: string, onMeta: Watch): () => void {
    const watches = this.#watches.get(id) ?? new Set();
    this.#watches.set(id, watches.add(onMeta));
    const kept = this.#kept.get(id);
    if (kept) queueMicrotask(() => watches.has(onMeta) && onMeta(kept.meta));
    return () => {
      if (watches.delete(onMeta) && watches.size === 0) this.#watches.delete(id);
    };
  }

  async forget(id: string): Promise<void> {
    this.#drop(id);
  }

  async close(): Promise<void> {
    const closed = new ConnectionError("The connection to the result backend has been closed");
    for (const watches of this.#watches.values()) for (const watch of watches) watch(closed);
    await this.#listener?.close();
    await this.#broker.close();
  }

  #receive(message: Message): void {
    const { id, meta } = readResultMessage(message);
    if (id === undefined) return;
    const before = this.#kept.get(id)?.meta;
    if (before && !(before instanceof Error) && before.status === "SUCCESS") return;
    this.#drop(id);
    this.#kept.set(id, { meta, bytes: message.body.length });
    this.#keptBytes += message.body.length;
    if (this.#kept.size > MAX_KEPT || this.#keptBytes > MAX_KEPT_BYTES) this.#makeRoom();
    for (const watch of this.#watches.get(id) ?? []) watch(meta);
  }

  // A tenth at a time, since a Map is slow to find its first entry after many deletions.
  #makeRoom(): void {
    for (const id of this.#kept.keys()) {
      if (this.#kept.size <= MAX_KEPT * 0.9 && this.#keptBytes <= MAX_KEPT_BYTES * 0.9) return;
      this.#drop(id);
    }
  }

  #drop(id: string): void {
    this.#keptBytes -= this.#kept.get(id)?.bytes ?? 0;
    this.#kept.delete(id);
  }
}
