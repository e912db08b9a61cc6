/** Parked tasks are spread no further than this, so that more workers or a new limit soon take effect. */
const MAX_HORIZON_MS = 60_000;

interface Pace {
  intervalMs: number;
  /** When the next may start. */
  freeAt: number;
  /** When the last parked one is due back. */
  horizon: number;
}

/** One token bucket of capacity 1 for each task name, as in Celery. */
export class RateLimits {
  readonly #paces = new Map<string, Pace>();

  /**
   * When a task may start. Within `patienceMs` the turn is reserved for it; otherwise it should come back at that time
   * and ask again.
   */
  turnFor(task: string, intervalMs: number, patienceMs: number): { at: number; reserved: boolean } {
    const now = Date.now();
    let pace = this.#paces.get(task);
    if (pace?.intervalMs !== intervalMs) {
      pace = { intervalMs, freeAt: now, horizon: now };
      this.#paces.set(task, pace);
    }
    const at = Math.max(now, pace.freeAt);
    if (at - now <= patienceMs) {
      pace.freeAt = at + intervalMs;
      return { at, reserved: true };
    }
    const next = Math.max(at, pace.horizon);
    if (next - at > MAX_HORIZON_MS) return { at: at + MAX_HORIZON_MS * (0.5 + Math.random() / 2), reserved: false };
    pace.horizon = next + intervalMs;
    // A little early, so that it is here when its turn comes.
    return { at: next - patienceMs / 2, reserved: false };
  }
}
