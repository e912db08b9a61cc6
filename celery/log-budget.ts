import type { Log } from "./log.ts";

const LINES = 10;
const PERIOD_MS = 10_000;

/** Warnings that anyone with access to the broker can cause. Past ten of a kind in ten seconds, they are only counted. */
export class LogBudget {
  readonly #log: Log;
  readonly #counts = new Map<string, number>();

  constructor(log: Log) {
    this.#log = log;
  }

  /** `message` and `reason` must come from a closed list. */
  warn(fields: { reason: string } & Record<string, unknown>, message: string): void {
    const kind = `${message} ${fields.reason}`;
    const count = (this.#counts.get(kind) ?? 0) + 1;
    this.#counts.set(kind, count);
    if (count <= LINES) this.#log.warn(fields, message);
    if (count > 1) return;
    setTimeout(() => {
      const more = (this.#counts.get(kind) ?? 0) - LINES;
      this.#counts.delete(kind);
      if (more > 0) this.#log.warn({ reason: fields.reason, like: message, more }, "more lines were left out");
    }, PERIOD_MS).unref();
  }
}
