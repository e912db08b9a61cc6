import { randomUUID } from "node:crypto";
import type { AmqpResultQueues } from "../brokers/amqp/result-queues.ts";
import type { ConnectionContext } from "../connection/options.ts";
import { resolveTarget } from "../connection/target.ts";
import { ConnectionError } from "../errors.ts";
import { type Serializer, serializerNamed } from "../serialization/serializers.ts";
import {
  type BackendSettings,
  READY_STATES,
  type ResultAddress,
  type ResultBackend,
  type ResultMeta,
} from "./backend.ts";
import { asOutage, readResultMessage, resultMessage } from "./result-message.ts";

const FIRST_PAUSE_MS = 20;
const MAX_PAUSE_MS = 1000;

/** Celery's old AMQP backend, with a queue for each task. gocelery and celery-node still read it. */
export class AmqpBackend implements ResultBackend {
  readonly kind = "amqp";
  readonly address: string;
  readonly replyTo = randomUUID();
  ready = true;

  readonly #settings: BackendSettings;
  readonly #context: ConnectionContext;
  readonly #serializer: Serializer;
  #queues: Promise<AmqpResultQueues> | undefined;
  #reached = false;
  #closed = false;

  constructor(settings: BackendSettings, context: ConnectionContext) {
    this.address = resolveTarget(settings.connection, context, "the result backend").address;
    this.#serializer = serializerNamed(settings.serializer, "resultSerializer");
    this.#settings = settings;
    this.#context = context;
  }

  prepare(): undefined {}

  async store(address: ResultAddress, meta: ResultMeta): Promise<void> {
    // Its readers take the first message for the last.
    if (!READY_STATES.has(meta.status)) return;
    const message = resultMessage(address, meta, this.#serializer);
    await this.#use((queues) => queues.store(address.id, message, this.#settings.expiresMs).catch(asOutage));
  }

  async read(id: string): Promise<ResultMeta | undefined> {
    const message = await this.#use((queues) => queues.latest(id));
    const meta = message && readResultMessage(message).meta;
    if (meta instanceof Error) throw meta;
    return meta;
  }

  // Polled, because RabbitMQ deletes such a queue when its last consumer leaves.
  watch(id: string, onMeta: (meta: ResultMeta | Error) => void): () => void {
    let timer: NodeJS.Timeout | undefined;
    let watching = true;
    const poll = async (pauseMs: number): Promise<void> => {
      const meta = await this.read(id).catch((error: Error) =>
        error instanceof ConnectionError && this.#reached && !this.#closed ? undefined : error,
      );
      if (!watching) return;
      if (meta) onMeta(meta);
      if (meta instanceof Error || (meta && READY_STATES.has(meta.status))) return;
      timer = setTimeout(() => void poll(Math.min(MAX_PAUSE_MS, pauseMs * 1.5)), pauseMs);
    };
    void poll(FIRST_PAUSE_MS);
    return () => {
      watching = false;
      clearTimeout(timer);
    };
  }

  forget(id: string): Promise<void> {
    return this.#use((queues) => queues.forget(id));
  }

  async close(): Promise<void> {
    this.#closed = true;
    await (await this.#queues)?.close();
  }

  async #use<T>(call: (queues: AmqpResultQueues) => Promise<T>): Promise<T> {
    if (this.#closed) throw new ConnectionError("The connection to the result backend has been closed");
    this.#queues ??= import("../brokers/amqp/result-queues.ts").then(
      ({ AmqpResultQueues }) => new AmqpResultQueues(this.#settings.connection, this.#context),
    );
    try {
      const value = await call(await this.#queues);
      this.ready = this.#reached = true;
      return value;
    } catch (error) {
      if (error instanceof ConnectionError) this.ready = false;
      throw error;
    }
  }
}
