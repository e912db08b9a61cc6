import { setTimeout as sleep } from "node:timers/promises";
import type { Celery } from "../../celery/index.ts";
import { type PlannedTask, QUEUE, taskId } from "./plan.ts";

const SLICES = 30;
const BURST_MS = 1500;
const MAX_TRIES = 20;

/** Sends through the real client, and keeps count of what was confirmed. */
export class Sender {
  readonly confirmed: number[] = [];
  /** Sends that have no confirm yet. One that a fault interrupts is sent again, and so may be there twice. */
  pending = 0;
  readonly #app: Celery;
  #bursts: Promise<void> = Promise.resolve();

  constructor(app: Celery) {
    this.#app = app;
  }

  /** Starts once the burst before it is through. */
  burst(tasks: PlannedTask[]): void {
    this.#bursts = this.#bursts.then(() => this.#sendAll(tasks));
    // A failure surfaces in `finished`.
    this.#bursts.catch(() => {});
  }

  finished(): Promise<void> {
    return this.#bursts;
  }

  async #sendAll(tasks: PlannedTask[]): Promise<void> {
    const sends: Promise<void>[] = [];
    const size = Math.ceil(tasks.length / SLICES);
    for (let start = 0; start < tasks.length; start += size) {
      // Holding back in an outage keeps the number of sends in doubt small.
      await Promise.all([sleep(BURST_MS / SLICES), ...sends.splice(0)]);
      sends.push(...tasks.slice(start, start + size).map((task) => this.#send(task)));
    }
    await Promise.all(sends);
  }

  async #send({ number, workMs, retries, countdownMs }: PlannedTask): Promise<void> {
    const countdown = countdownMs > 0 ? countdownMs / 1000 : undefined;
    const options = { args: [number, workMs, retries], queue: QUEUE, taskId: taskId(number), countdown };
    this.pending++;
    for (let tries = 1; ; tries++) {
      try {
        await this.#app.sendTask("chaos.work", options);
        break;
      } catch (error) {
        if (tries === MAX_TRIES) throw error;
        await sleep(500);
      }
    }
    this.pending--;
    this.confirmed.push(number);
  }
}
