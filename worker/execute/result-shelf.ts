import { TICKETS } from "./tickets.ts";

const RESULT_BYTES = 240;

/**
 * Shared memory in which the task thread leaves small results, one place for each ticket. A message for each result is
 * the largest cost of a quick task. Results left here are announced together, and can be found even if the next task
 * blocks before that.
 */
export class ResultShelf {
  readonly memory: SharedArrayBuffer;
  readonly #runMs: Float64Array;
  readonly #serials: Int32Array;
  readonly #sizes: Int32Array;
  readonly #bytes: Buffer;

  // Pages that are never touched cost nothing, and tickets are used again from the low end.
  constructor(memory = new SharedArrayBuffer(TICKETS * (16 + RESULT_BYTES))) {
    this.memory = memory;
    this.#runMs = new Float64Array(memory, 0, TICKETS);
    this.#serials = new Int32Array(memory, TICKETS * 8, TICKETS);
    this.#sizes = new Int32Array(memory, TICKETS * 12, TICKETS);
    this.#bytes = Buffer.from(memory, TICKETS * 16);
  }

  /** False if the result is too large. */
  put(ticket: number, serial: number, result: string, runMs: number): boolean {
    if (result.length > RESULT_BYTES || Buffer.byteLength(result) > RESULT_BYTES) return false;
    this.#sizes[ticket] = this.#bytes.write(result, ticket * RESULT_BYTES);
    this.#runMs[ticket] = runMs;
    // Last, because this is what tells the other thread that the rest is there.
    Atomics.store(this.#serials, ticket, serial);
    return true;
  }

  take(ticket: number, serial: number): { result: string; runMs: number } | undefined {
    if (Atomics.compareExchange(this.#serials, ticket, serial, 0) !== serial) return undefined;
    const start = ticket * RESULT_BYTES;
    const result = this.#bytes.toString("utf8", start, start + (this.#sizes[ticket] ?? 0));
    return { result, runMs: this.#runMs[ticket] ?? 0 };
  }
}
