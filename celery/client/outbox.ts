import { setTimeout as sleep } from "node:timers/promises";
import type { Broker, Route } from "../brokers/broker.ts";
import { ConfigError, ConnectionError, PublishError } from "../errors.ts";
import { compressed } from "../messages/body.ts";
import type { Message } from "../messages/message.ts";
import { isHadesFormat } from "../signing/hades.ts";
import type { Purpose } from "../signing/signature-header.ts";
import type { Seal, Signer } from "../signing/signer.ts";
import type { AppSettings } from "./settings.ts";

/** A serialized message that has yet to be signed and compressed. */
export interface Outgoing {
  message: Message;
  route: Route;
  purpose: Purpose;
  seal: Seal;
  compression: string | undefined;
  mandatory: boolean;
}

interface Posting {
  items: Outgoing[];
  resolve(sent: Promise<unknown>): void;
  reject(error: unknown): void;
}

// A long list goes in parts, so that each has a deadline of its own and none holds the event loop for long.
const PART = 1024;

/** Signs, compresses and publishes. What is posted in one turn of the event loop shares its signatures. */
export class Outbox {
  readonly #broker: Broker;
  readonly #signer: Signer | undefined;
  readonly #settings: AppSettings;
  readonly #sending = new Set<Promise<unknown>>();
  #postings: Posting[] = [];

  constructor(broker: Broker, signer: Signer | undefined, settings: AppSettings) {
    this.#broker = broker;
    this.#signer = signer;
    this.#settings = settings;
  }

  /** Resolves once the broker has them all. They are published in order. */
  async post(items: Outgoing[]): Promise<void> {
    if (!this.#signer && items.some(({ seal }) => isHadesFormat(seal))) {
      throw new ConfigError("The ed25519 serializers need a signing key; set CELERY_POOL_SIGNING_KEY");
    }
    for (let at = 0; at < items.length; at += PART) {
      const sent = new Promise((resolve, reject) => {
        const posting = { items: items.length > PART ? items.slice(at, at + PART) : items, resolve, reject };
        if (this.#postings.push(posting) === 1) process.nextTick(() => this.#flush());
      });
      this.#sending.add(sent);
      try {
        await sent;
      } finally {
        this.#sending.delete(sent);
      }
    }
  }

  /** Resolves once everything that was posted is confirmed or has failed. */
  async drained(): Promise<void> {
    while (this.#sending.size > 0) await Promise.allSettled(this.#sending);
  }

  #flush(): void {
    const postings = this.#postings;
    this.#postings = [];
    let sealedTogether = true;
    try {
      this.#sealHeaders(postings.flatMap(({ items }) => items));
    } catch {
      // One sender's fault must not fail the others.
      sealedTogether = false;
    }
    for (const { items, resolve, reject } of postings) {
      try {
        if (!sealedTogether) this.#sealHeaders(items);
        const sends = items.map((item) => this.#publish(this.#finish(item), item));
        resolve(sends.length === 1 ? (sends[0] as Promise<void>) : Promise.all(sends));
      } catch (error) {
        reject(error);
      }
    }
  }

  #sealHeaders(items: Outgoing[]): void {
    if (!this.#signer) return;
    for (const purpose of new Set(items.map((item) => item.purpose))) {
      const messages = items.filter((item) => item.seal === "header" && item.purpose === purpose);
      this.#signer.seal(
        messages.map((item) => item.message),
        purpose,
      );
    }
  }

  #finish({ message, seal, purpose, compression }: Outgoing): Message {
    if (seal !== "header") this.#signer?.seal([message], purpose, seal);
    return compression ? compressed(message, compression) : message;
  }

  async #publish(message: Message, { route, mandatory }: Outgoing): Promise<void> {
    const { publishTimeoutMs, publishRetry: policy } = this.#settings;
    const deadline = Date.now() + publishTimeoutMs;
    let doubt: PublishError | undefined;
    for (let retries = 0, timeoutMs = publishTimeoutMs; ; retries++) {
      try {
        return await this.#broker.publish(message, route, { mandatory, timeoutMs });
      } catch (error) {
        // Once a copy may have arrived, that is what the caller must hear.
        if (error instanceof PublishError && error.outcome === "unknown") doubt = error;
        const pause = Math.min(policy.maxMs, policy.startMs + retries * policy.stepMs);
        timeoutMs = deadline - Date.now() - pause;
        if (!mayPass(error) || retries >= policy.maxRetries || timeoutMs < 50) throw doubt ?? error;
        await sleep(pause);
      }
    }
  }
}

/** Whether a failure is the broker's or the backend's, so that trying again later may help. */
export function mayPass(error: unknown): boolean {
  return error instanceof ConnectionError || (error instanceof PublishError && error.outcome !== "unroutable");
}
