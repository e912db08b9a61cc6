import { setTimeout as sleep } from "node:timers/promises";
import type { Claim, Fate } from "../claim.ts";
import type { Outages } from "../outages.ts";
import type { ClaimWindow } from "../window.ts";
import { RateLimits } from "./rate-limits.ts";
import { consultRecords, type RecordSources } from "./records.ts";
import { Revoked } from "./revoked.ts";

/** A wait this short passes here, without a slot. A longer one passes in the broker. */
const PATIENCE_MS = 500;
/** A stored revocation lasts 7 days, so a task with a far ETA comes back in time to meet it. */
const MAX_PARK_MS = 6 * 86_400_000;

/** Decides whether a task may run now. Each step gives a fate, or undefined to let it through. */
export class Admission {
  readonly revoked = new Revoked();
  /** Set when the worker stops. */
  closed = false;
  readonly #rates = new RateLimits();
  readonly #sources: RecordSources;
  readonly #window: ClaimWindow;
  readonly #outages: Outages;

  constructor(sources: RecordSources, window: ClaimWindow, outages: Outages) {
    this.#sources = sources;
    this.#window = window;
    this.#outages = outages;
  }

  /** What can be told at once. It is asked again after any wait. */
  onSight(claim: Claim): Fate | undefined {
    const { eta, expires } = claim.request;
    if (this.closed || claim.lost) return { kind: "return" };
    if (!claim.profile) return { kind: "unknown" };
    if (expires !== undefined && expires <= Date.now()) return { kind: "revoked", why: "expired" };
    if (this.revoked.covers(claim)) return { kind: "revoked", why: "revoked" };
    if (eta === undefined || eta - Date.now() <= PATIENCE_MS) return undefined;
    return { kind: "park", dueAt: Math.min(eta, Date.now() + MAX_PARK_MS) };
  }

  /** Asks Redis about many claims in one round trip. Undefined when there is nothing to ask. */
  onRecord(claims: Claim[]): Promise<(Fate | undefined)[]> | undefined {
    if (!this.#sources.ledger && !claims.some((claim) => claim.redelivered)) return undefined;
    return this.#outages
      .outlast(
        () => consultRecords(claims, this.#sources),
        () => this.closed,
      )
      .catch(() => claims.map((): Fate => ({ kind: "return" })));
  }

  /** Waits for the task's ETA and its turn under a rate limit. Undefined when there is neither. */
  onTime(claim: Claim): Promise<Fate | undefined> | undefined {
    return claim.request.eta === undefined && !claim.profile?.intervalMs ? undefined : this.#waitForTurn(claim);
  }

  async #waitForTurn(claim: Claim): Promise<Fate | undefined> {
    const { request, profile } = claim;
    await this.#restUntil(request.eta ?? 0);
    if (!profile?.intervalMs) return undefined;
    const turn = this.#rates.turnFor(request.task, profile.intervalMs, PATIENCE_MS);
    if (!turn.reserved) return { kind: "park", dueAt: turn.at };
    await this.#restUntil(turn.at);
    return undefined;
  }

  async #restUntil(time: number): Promise<void> {
    if (time <= Date.now()) return;
    this.#window.countResting(1);
    // A timer may fire a millisecond early.
    while (Date.now() < time) await sleep(Math.ceil(time - Date.now()));
    this.#window.countResting(-1);
  }
}
