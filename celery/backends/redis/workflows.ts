import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { RedisScript } from "../../connection/redis.ts";
import { DecodeError } from "../../errors.ts";
import { asList, asObject, type Wire } from "../../serialization/wire.ts";
import type { ChordFinisher, ChordPart, WorkflowStore } from "../workflow-store.ts";
import { ADD_PART, CLOSE_CHORD, HOLD_CLAIM, OPEN_CHORD } from "./chord-scripts.ts";
import type { RedisStore } from "./store.ts";

// The same spans as Celery's, whose workers share these keys.
const CLAIM_MS = 6000;
const DONE_MS = 300_000;
const CLAIM_POLL_MS = 200;

/** Chords and saved groups under Celery 5.7's keys, so that any mix of workers can count one chord. */
export class RedisWorkflows implements WorkflowStore {
  readonly #store: RedisStore;
  readonly #ordered: boolean;

  /** `ordered` is Celery's `result_chord_ordered`, on which all workers must agree. */
  constructor(store: RedisStore, ordered: boolean) {
    this.#store = store;
    this.#ordered = ordered;
  }

  async openChord(groupId: string, size: number): Promise<void> {
    await this.#run(OPEN_CHORD, groupId, [size, this.#store.expiresMs]);
  }

  async addChordPart(
    groupId: string,
    index: number | undefined,
    part: ChordPart,
    finish: ChordFinisher,
  ): Promise<void> {
    const token = randomUUID();
    const value = this.#store.codec.encode([1, part.id, part.state, part.result]);
    const args = [part.id, index ?? "+inf", value, Number(this.#ordered), this.#store.expiresMs, token, CLAIM_MS];
    let answer = await this.#run(ADD_PART, groupId, args);
    while (answer === "held") {
      await sleep(CLAIM_POLL_MS);
      answer = await this.#run(ADD_PART, groupId, args);
    }
    if (answer === "claimed") await this.#finish(groupId, token, finish);
  }

  async saveGroup(groupId: string, tuple: Wire): Promise<void> {
    const { codec, expiresMs } = this.#store;
    const [key, value] = [this.#store.groupKey(groupId), codec.encode({ result: tuple })];
    await this.#store.command((redis) => (expiresMs ? redis.set(key, value, "PX", expiresMs) : redis.set(key, value)));
  }

  async restoreGroup(groupId: string): Promise<Wire | undefined> {
    return this.#readGroup(await this.#store.command((redis) => redis.getBuffer(this.#store.groupKey(groupId))));
  }

  async deleteGroup(groupId: string): Promise<void> {
    await this.#store.command((redis) => redis.del(this.#store.groupKey(groupId)));
  }

  async #finish(groupId: string, token: string, finish: ChordFinisher): Promise<void> {
    // If the claim cannot be renewed or released it lapses, and at worst the body is sent twice under one id.
    const hold = (ms: number): Promise<unknown> => this.#run(HOLD_CLAIM, groupId, [token, ms]).catch(() => {});
    const renewal = setInterval(() => void hold(CLAIM_MS), CLAIM_MS / 3);
    try {
      const stored = await this.#fetch(groupId);
      if (!stored) return;
      await finish(() => ({
        parts: stored.parts.map((part) => this.#readPart(part)),
        saved: this.#readGroup(stored.saved),
      }));
      await this.#run(CLOSE_CHORD, groupId, [DONE_MS]);
    } catch (error) {
      void hold(0);
      throw error;
    } finally {
      clearInterval(renewal);
    }
  }

  /** Undefined if the claim lapsed and another worker has finished the chord, taking its parts away. */
  async #fetch(groupId: string): Promise<{ parts: Buffer[]; saved: Buffer | null } | undefined> {
    const key = this.#store.groupKey(groupId);
    const [parts, saved, open] = await this.#store.command((redis) =>
      Promise.all([
        this.#ordered ? redis.zrangeBuffer(`${key}.j`, "0", "-1") : redis.lrangeBuffer(`${key}.j`, 0, -1),
        redis.getBuffer(key),
        redis.exists(`${key}.s`),
      ]),
    );
    return open ? { parts, saved } : undefined;
  }

  #readPart(bytes: Buffer): ChordPart {
    const [, id, state, result = null] = asList(this.#store.codec.decode(bytes)) ?? [];
    if (typeof id === "string" && typeof state === "string") return { id, state, result };
    throw new DecodeError("The backend holds a chord part that is not [1, id, state, result]");
  }

  #readGroup(bytes: Buffer | null): Wire | undefined {
    return bytes ? (asObject(this.#store.codec.decode(bytes))?.result ?? null) : undefined;
  }

  #run(script: RedisScript, groupId: string, args: (string | number | Buffer)[]): Promise<unknown> {
    const key = this.#store.groupKey(groupId);
    const keys = [`${key}.j`, `${key}.d`, `${key}.s`, `${key}.t`, key, `${key}.c`];
    return this.#store.command((redis) => script.run(redis, keys, args));
  }
}
