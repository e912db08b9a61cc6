/** Slow work that the loop starts and does not wait for, so that it can never delay a scale-up. */
export class Background {
  /** What the last run threw. */
  error: unknown;
  #running: Promise<void> | undefined;
  #restUntil = 0;
  readonly #onFailing: ((error: unknown) => void) | undefined;

  /** `onFailing` hears of the first failure after each success. Without it, the owner must read `error`. */
  constructor(onFailing?: (error: unknown) => void) {
    this.#onFailing = onFailing;
  }

  /** Does nothing while the last run goes on or rests. `work` may return how many milliseconds to rest. */
  start(work: () => Promise<number | undefined>): void {
    if (this.#running || Date.now() < this.#restUntil) return;
    this.#running = this.#run(work).finally(() => {
      this.#running = undefined;
    });
  }

  get running(): boolean {
    return this.#running !== undefined;
  }

  endRest(): void {
    this.#restUntil = 0;
  }

  async finished(): Promise<void> {
    await this.#running;
  }

  async #run(work: () => Promise<number | undefined>): Promise<void> {
    try {
      const rest = (await work()) ?? 0;
      this.#restUntil = Date.now() + rest;
      this.error = undefined;
    } catch (error) {
      this.#restUntil = Date.now() + 2000;
      if (this.error === undefined) this.#onFailing?.(error);
      this.error = error;
    }
  }
}
