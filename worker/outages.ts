import { setTimeout as sleep } from "node:timers/promises";
import { mayPass } from "../celery/client/outbox.ts";
import { ConfigError, messageOf } from "../celery/errors.ts";
import type { Log } from "../celery/log.ts";

const MAX_PAUSE_MS = 2000;
const LOG_EVERY_MS = 10_000;

/** Whether the worker will repeat the call that threw this. A refused password is the server's state too. */
export function isOutage(error: unknown): boolean {
  return mayPass(error) || (error instanceof ConfigError && error.unreachable);
}

/** Thrown in place of an outage that is no longer worth waiting out. */
export class GivenUp extends Error {}

/** Repeats what an outage made fail. The task stays unacknowledged meanwhile. */
export class Outages {
  /** Set when a shutdown has run out of time. */
  abandoned = false;
  readonly #log: Log;
  #waiting = 0;
  #loggedAt = 0;

  constructor(log: Log) {
    this.#log = log;
  }

  /** Whether anything is being held up. */
  get ongoing(): boolean {
    return this.#waiting > 0;
  }

  outlast<T>(attempt: () => Promise<T>, giveUp: () => boolean): Promise<T> {
    return attempt().catch((error) => this.#repeat(attempt, giveUp, error));
  }

  async #repeat<T>(attempt: () => Promise<T>, giveUp: () => boolean, first: unknown): Promise<T> {
    this.#waiting++;
    try {
      for (let [error, pause] = [first, 50]; ; pause = Math.min(pause * 2, MAX_PAUSE_MS)) {
        if (!isOutage(error)) throw error;
        this.#report(error);
        await sleep(pause * (0.5 + Math.random() / 2));
        if (this.abandoned || giveUp()) throw new GivenUp();
        try {
          return await attempt();
        } catch (next) {
          error = next;
        }
      }
    } finally {
      this.#waiting--;
    }
  }

  #report(error: unknown): void {
    if (Date.now() - this.#loggedAt < LOG_EVERY_MS) return;
    this.#loggedAt = Date.now();
    this.#log.warn({ cause: messageOf(error) }, "tasks are held up; still trying");
  }
}
