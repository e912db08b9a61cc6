export const TICKETS = 32_768;
/** How often the task thread shows that it is not blocked. */
export const BEAT_MS = 250;

/**
 * Memory that the two threads share. A waiting task has a ticket, and one atomic step decides whether the task thread
 * starts it or the connection thread takes it back. So work can be returned even while task code blocks.
 */
export class Tickets {
  readonly memory: SharedArrayBuffer;
  /** The serial of a task that waits, and its negative once that has started. */
  readonly #states: Int32Array;
  /** When each started, and last of all the task thread's latest beat. */
  readonly #times: Float64Array;

  constructor(memory = new SharedArrayBuffer(TICKETS * 12 + 8)) {
    this.memory = memory;
    this.#states = new Int32Array(memory, 0, TICKETS);
    this.#times = new Float64Array(memory, TICKETS * 4);
  }

  offer(ticket: number, serial: number): void {
    Atomics.store(this.#states, ticket, serial);
  }

  start(ticket: number, serial: number): boolean {
    if (Atomics.load(this.#states, ticket) !== serial) return false;
    this.#times[ticket] = Date.now();
    return Atomics.compareExchange(this.#states, ticket, serial, -serial) === serial;
  }

  withdraw(ticket: number, serial: number): boolean {
    return Atomics.compareExchange(this.#states, ticket, serial, 0) === serial;
  }

  startedAt(ticket: number, serial: number): number | undefined {
    return Atomics.load(this.#states, ticket) === -serial ? this.#times[ticket] : undefined;
  }

  beat(): void {
    this.#times[TICKETS] = Date.now();
  }

  get lastBeat(): number {
    return this.#times[TICKETS] ?? 0;
  }
}
