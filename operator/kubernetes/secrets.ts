import type { V1Secret } from "@kubernetes/client-node";
import type { SecretData } from "../pool/connection.ts";
import { type Api, pathOf, tolerate } from "./api.ts";

const FRESH_MS = 10_000;
const RETRY_MS = 2000;
const UNUSED_MS = 60_000;

export interface SecretVersion {
  version: string;
  data: SecretData;
}

interface Entry {
  /** Undefined when there is no such Secret. */
  value: Promise<SecretVersion | undefined>;
  staleAt: number;
  usedAt: number;
}

/** Secrets are read by name, and again every few seconds. Watching them would need the right to list them all. */
export class SecretCache {
  readonly #api: Api;
  readonly #entries = new Map<string, Entry>();
  #sweptAt = Date.now();

  constructor(api: Api) {
    this.#api = api;
  }

  /** Only the first call waits for the API server. While a later reading fails, the last value stands. */
  read(namespace: string, name: string): Promise<SecretVersion | undefined> {
    const now = Date.now();
    this.#sweep(now);
    const key = `${namespace}/${name}`;
    let entry = this.#entries.get(key);
    if (entry === undefined) {
      entry = { value: this.#fetch(namespace, name), staleAt: now, usedAt: now };
      this.#entries.set(key, entry);
      void this.#adopt(entry, entry.value);
    } else if (now >= entry.staleAt) {
      void this.#adopt(entry, this.#fetch(namespace, name));
    }
    entry.usedAt = now;
    return entry.value;
  }

  async #adopt(entry: Entry, reading: Entry["value"]): Promise<void> {
    entry.staleAt = Number.POSITIVE_INFINITY;
    let found = false;
    try {
      found = (await reading) !== undefined;
      entry.value = reading;
    } catch {
      // Whoever waits on a first reading gets its error.
    }
    entry.staleAt = Date.now() + (found ? FRESH_MS * (1 - Math.random() / 5) : RETRY_MS);
  }

  async #fetch(namespace: string, name: string): Promise<SecretVersion | undefined> {
    const secret = await this.#api.get<V1Secret>(pathOf("secrets", namespace, name)).catch(tolerate(404));
    if (secret === undefined) return undefined;
    const entries = Object.entries(secret.data ?? {}).map(([key, value]) => [key, Buffer.from(value ?? "", "base64")]);
    return { version: secret.metadata?.resourceVersion ?? "", data: Object.fromEntries(entries) };
  }

  #sweep(now: number): void {
    if (now - this.#sweptAt < UNUSED_MS) return;
    this.#sweptAt = now;
    for (const [key, { usedAt }] of this.#entries) if (now - usedAt > UNUSED_MS) this.#entries.delete(key);
  }
}
