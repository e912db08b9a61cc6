import type { Window } from "../celery/brokers/broker.ts";

const READ_AHEAD_MS = 50;
const MAX_READ_AHEAD = 512;
/** The pace is an average over about this long. */
const MEMORY_MS = 200;
const MIN_SAMPLE_MS = 10;

/** How many messages to hold: one for each slot, and as many more as the last moments would finish in 50 ms. */
export class ClaimWindow {
  onChange: (window: Window) => void = () => {};
  current: Window;
  #slots: number;
  #perMs = 0;
  #finished = 0;
  #sampledAt = performance.now();
  #resting = 0;
  #roomForResting = 0;
  #exactUntil = 0;
  #paused = false;

  constructor(slots: number) {
    this.#slots = slots;
    this.current = { slots, readAhead: 0 };
  }

  get slots(): number {
    return this.#slots;
  }

  set slots(slots: number) {
    this.#slots = slots;
    this.#publish();
  }

  /** While the task thread is blocked, a free slot is no use. */
  set paused(paused: boolean) {
    this.#paused = paused;
    this.#publish();
  }

  /** Whether time alone could still change it. */
  get settling(): boolean {
    return this.#paused || this.current.readAhead > 0 || this.#roomForResting > 0;
  }

  countFinished(): void {
    this.#finished++;
    if (performance.now() - this.#sampledAt >= MIN_SAMPLE_MS) this.sample();
  }

  /** A task that waits out its last moment here does so without a slot. */
  countResting(change: 1 | -1): void {
    this.#resting += change;
    if (this.#resting <= this.#roomForResting) return;
    this.#roomForResting = Math.min(MAX_READ_AHEAD, 2 ** Math.ceil(Math.log2(this.#resting)));
    this.#publish();
  }

  /** Holds no more than the slots for a while, and forgets the pace, which has proved wrong. */
  stopReadingAhead(forMs = 0): void {
    this.#perMs = this.#finished = 0;
    this.#exactUntil = Math.max(this.#exactUntil, performance.now() + forMs);
    this.#publish();
  }

  sample(): void {
    const now = performance.now();
    const elapsed = Math.max(now - this.#sampledAt, 1);
    this.#perMs += (this.#finished / elapsed - this.#perMs) * (1 - Math.exp(-elapsed / MEMORY_MS));
    [this.#finished, this.#sampledAt] = [0, now];
    if (this.#resting === 0) this.#roomForResting = 0;
    this.#publish();
  }

  #publish(): void {
    const allowed = performance.now() < this.#exactUntil ? 0 : Math.min(MAX_READ_AHEAD, this.#perMs * READ_AHEAD_MS);
    // Powers of two, and slow to grow, because each change costs RabbitMQ a round trip.
    const steady = allowed >= this.current.readAhead && allowed < Math.max(1, this.current.readAhead * 2.5);
    const ahead = steady ? this.current.readAhead : allowed < 1 ? 0 : 2 ** Math.floor(Math.log2(allowed));
    const [slots, readAhead] = this.#paused ? [0, 0] : [this.#slots + this.#roomForResting, ahead];
    if (slots === this.current.slots && readAhead === this.current.readAhead) return;
    this.current = { slots, readAhead };
    this.onChange(this.current);
  }
}
