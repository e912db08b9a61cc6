import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import type { ResultBackend } from "../backends/backend.ts";
import { isRedisBackend, openBackend } from "../backends/open.ts";
import type { Broker } from "../brokers/broker.ts";
import { openBroker } from "../brokers/open.ts";
import type { ConnectionContext, ConnectionSettings } from "../connection/options.ts";
import { backendKeyPrefix, brokerKeyPrefix } from "../connection/redis.ts";
import { Mailbox } from "../control/mailbox.ts";
import { ConfigError } from "../errors.ts";
import { EventDispatcher } from "../events/dispatcher.ts";
import { serializerFor } from "../serialization/serializers.ts";
import { readSigningKey } from "../signing/keys.ts";
import type { Ledger } from "../signing/ledger.ts";
import type { SigningMode } from "../signing/settings.ts";
import { Signer } from "../signing/signer.ts";
import { ambientSeal } from "../tasks/running.ts";
import { Outbox } from "./outbox.ts";
import type { AppSettings } from "./settings.ts";

/** What an app's settings lead to. Each part is made on first use. */
export class Connections {
  readonly settings: AppSettings;
  readonly #context: ConnectionContext;
  readonly #fallbackReplyTo = randomUUID();
  readonly #approaching = new Set<Promise<void>>();
  #broker: Broker | undefined;
  #backend: ResultBackend | undefined;
  #signer: Signer | undefined;
  #outbox: Outbox | undefined;
  #events: EventDispatcher | undefined;
  #mailbox: Mailbox | undefined;
  #ledger: Promise<Ledger | undefined> | undefined;

  constructor(settings: AppSettings, context: ConnectionContext = {}) {
    this.settings = settings;
    this.#context = context;
  }

  get broker(): Broker {
    this.#broker ??= openBroker(this.#brokerSettings(), this.#context);
    return this.#broker;
  }

  get backend(): ResultBackend | undefined {
    const { backend, broker } = this.settings;
    if (!backend) return undefined;
    // A Redis backend can be read with no broker at all.
    const via = isRedisBackend(backend.connection) ? (broker ?? backend.connection) : undefined;
    this.#backend ??= openBackend({ ...backend, broker: via ?? this.#brokerSettings() }, this.#context);
    return this.#backend;
  }

  get replyTo(): string {
    return this.backend?.replyTo ?? this.#fallbackReplyTo;
  }

  get signer(): Signer | undefined {
    const { key, audience } = this.settings.signing;
    if (key !== undefined) this.#signer ??= new Signer(readSigningKey(key), audience);
    return this.#signer;
  }

  /** Undefined inside a task that was not verified, which must not lend its commands our key. */
  get commandSigner(): Signer | undefined {
    return ambientSeal() === "header" ? this.signer : undefined;
  }

  get mailbox(): Mailbox {
    this.#mailbox ??= new Mailbox(this.broker, {
      signer: { seal: (messages, purpose) => this.commandSigner?.seal(messages, purpose) },
      serializer: serializerFor(this.settings.taskSerializer),
    });
    return this.#mailbox;
  }

  get outbox(): Outbox {
    this.#outbox ??= new Outbox(this.broker, this.signer, this.settings);
    return this.#outbox;
  }

  /** For a producer's own events. A worker has a dispatcher under its node name. */
  get events(): EventDispatcher {
    this.#events ??= new EventDispatcher(this.broker, `gen${process.pid}@${hostname()}`);
    return this.#events;
  }

  /** The ledger is in the broker if that is Redis, or else in the result backend if that is. */
  ledger(): Promise<Ledger | undefined> {
    this.#ledger ??= (async () => {
      const { broker, backend } = this.settings;
      const home = this.broker.kind === "redis" ? broker : this.backend?.kind === "redis" && backend?.connection;
      if (!home) return undefined;
      const prefix = home === broker ? brokerKeyPrefix(home) : backendKeyPrefix(home);
      return new (await import("../signing/ledger.ts")).Ledger(home, this.#context, prefix);
    })();
    return this.#ledger;
  }

  /** Where a consumer in this mode records what has completed, if the replay guard is on. */
  async replayGuard(mode: SigningMode): Promise<Ledger | undefined> {
    if (!this.settings.signing.replayGuard || mode === "disabled") return undefined;
    const ledger = await this.ledger();
    if (ledger) return ledger;
    throw new ConfigError("The replay guard needs Redis, as the broker or the result backend; add one, or turn it off");
  }

  /** Makes `close` wait for a send that has something to do before it reaches the outbox. */
  keepOpenFor(send: Promise<void>): Promise<void> {
    this.#approaching.add(send);
    return send.finally(() => this.#approaching.delete(send));
  }

  /** Waits for what is being sent, and disconnects. */
  async close(): Promise<void> {
    await Promise.allSettled(this.#approaching);
    await this.#outbox?.drained();
    await Promise.all([this.#events?.flush(), this.#mailbox?.close()]);
    const ledger = await this.#ledger?.catch(() => undefined);
    await Promise.all([this.#broker?.close(), this.#backend?.close(), ledger?.close()]);
  }

  #brokerSettings(): ConnectionSettings {
    if (this.settings.broker) return this.settings.broker;
    throw new ConfigError(
      "There is no broker; set CELERY_BROKER_URL, pass -b, or write new Celery({ broker }), with a URL such as redis://localhost:6379/0",
    );
  }
}
