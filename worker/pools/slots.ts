import { TransitMap } from "../../celery/transit-map.ts";
import { Suspects } from "../admit/suspects.ts";
import type { Claim, Fate } from "../claim.ts";
import type { ClaimWindow } from "../window.ts";
import type { Pool } from "./pool.ts";
import { Run, type RunObserver } from "./run.ts";

const SWEEP_MS = 100;
/** With the sweep and the trip to the broker, this keeps the promise of one second. */
const MAX_WAIT_MS = 700;
const BLOCKED_MS = 400;

export interface Pools {
  /** Where tasks normally run. */
  main: Pool;
  /** Where a message that may be killing its workers runs alone. It may be `main`. */
  isolation: Pool;
  /** How long the task thread has been blocked. */
  lagMs(): number;
}

/** Gives admitted tasks to a pool, and takes back those that do not start soon. */
export class Slots {
  readonly pools: Pools;
  readonly #runs = new TransitMap<number, Run>();
  readonly #window: ClaimWindow;
  readonly #observer: RunObserver;
  readonly #suspects = new Suspects();
  readonly #isolated = new Set<Run>();
  #sweeping: NodeJS.Timeout | undefined;

  constructor(pools: Pools, window: ClaimWindow, observer: RunObserver) {
    this.pools = pools;
    this.#window = window;
    this.#observer = observer;
  }

  get size(): number {
    return this.#window.slots;
  }

  /** In the order in which they were added. */
  get runs(): Run[] {
    return this.#runs.values();
  }

  /** Tasks whose handlers are running. */
  get active(): Run[] {
    return this.runs.filter((run) => run.startedAt !== undefined);
  }

  resize(slots: number): void {
    this.#window.slots = slots;
    for (const pool of new Set([this.pools.main, this.pools.isolation])) pool.resize(slots);
  }

  run(claim: Claim): Promise<Fate> | Fate {
    const standing = this.#suspects.standingOf(claim);
    if (standing === "poison") {
      return { kind: "poison", detail: `Its worker vanished ${claim.delivery.history.lost} times while holding it` };
    }
    const suspect = standing !== "trusted";
    if (suspect) {
      // Two pools cannot share a queue of waiting tasks, so the window alone must keep to the concurrency.
      this.#window.stopReadingAhead(2000);
      const crowded = this.#runs.size >= this.size || (standing === "solo" && this.#isolated.size > 0);
      if (crowded) return { kind: "park", dueAt: Date.now() + 500 + Math.random() * 500 };
    }
    return new Promise((resolve) => {
      const run: Run = new Run(claim, suspect ? this.pools.isolation : this.pools.main, this.#observer, (fate) => {
        this.#runs.delete(run.order.serial);
        if (suspect) this.#isolated.delete(run);
        resolve(fate);
      });
      // Not a function literal: V8 takes one that is assigned to a property for long-lived, with all that it can reach.
      claim.delivery.onLost = this.#onLost.bind(this, run);
      this.#runs.set(run.order.serial, run);
      if (suspect) this.#isolated.add(run);
      run.pool.add(run);
      this.watch();
    });
  }

  /** Ends with `fate` every task that has not started and that `which` picks. */
  withdraw(fate: Fate, which: (claim: Claim) => boolean = () => true): void {
    // Last first, because each goes to the front of its queue.
    for (const run of this.runs.reverse()) if (which(run.claim)) run.withdraw(fate);
  }

  /** Keeps an eye on waiting tasks and on the window, until there is nothing left to see. */
  watch(): void {
    this.#sweeping ??= setInterval(() => this.#sweep(), SWEEP_MS);
  }

  #onLost(run: Run): void {
    this.#suspects.excuse(run.claim);
    if (!run.claim.acked) run.onLost();
  }

  #sweep(): void {
    this.pools.main.collect?.();
    const blocked = this.pools.lagMs() > BLOCKED_MS;
    this.#window.paused = blocked;
    this.#window.sample();
    if (this.#isolated.size > 0) this.#window.stopReadingAhead(2 * SWEEP_MS);
    const [cutoff, now] = [performance.now() - MAX_WAIT_MS, Date.now()];
    const waiting = this.runs.filter((run) => run.startedAt === undefined).reverse();
    // If one has waited too long, so will those behind it.
    const overdue = waiting.some((run) => run.addedAt < cutoff);
    if (overdue) this.#window.stopReadingAhead();
    for (const run of waiting) {
      if ((run.claim.request.expires ?? Infinity) <= now) run.withdraw({ kind: "revoked", why: "expired" });
      else if (overdue) run.withdraw({ kind: "return" });
    }
    if (this.#runs.size > 0 || this.#window.settling) return;
    clearInterval(this.#sweeping);
    this.#sweeping = undefined;
  }
}
