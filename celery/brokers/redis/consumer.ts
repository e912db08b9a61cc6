import { randomUUID } from "node:crypto";
import { waitAtMost } from "../../connection/deadline.ts";
import type { Link } from "../../connection/link.ts";
import type { Redis } from "../../connection/redis.ts";
import { messageOf } from "../../errors.ts";
import type { ConsumeOptions, Consumer, Delivery, Window } from "../broker.ts";
import { type ClaimedRun, settleAndClaim } from "./claim.ts";
import { Deferred } from "./deferred.ts";
import { decodeEnvelope, oversized } from "./envelope.ts";
import { Holdings } from "./holdings.ts";
import { RENEW_EVERY_MS, ReapGuard, renewLeases } from "./leases.ts";
import { Lookout } from "./lookout.ts";
import { type Server, warnOfEviction } from "./server.ts";

/** Several claims fit in a full window, so that Redis and the worker are busy at the same time. */
const MAX_CLAIM = 96;
/** A renewal waits behind a claim, so large messages are claimed a few at a time. */
const CLAIM_BYTES = 16 * 1024 * 1024;
const RETRY_MS = 500;
const CLOSE_TIMEOUT_MS = 3000;

/**
 * Claims under a lease. It has one call to Redis in flight at a time: verdicts gather meanwhile and ride with the
 * next claim, and a renewal always sees the same messages as Redis does.
 */
export class RedisConsumer implements Consumer {
  queues: readonly string[] = [];
  readonly #server: Server;
  readonly #options: ConsumeOptions;
  readonly #holder: string;
  readonly #link: Link<Redis>;
  readonly #guard: ReapGuard;
  readonly #lookout: Lookout;
  readonly #renewer: NodeJS.Timeout;
  /** Also of queues that are no longer served, while they hold anything. */
  readonly #holdings = new Map<string, Holdings>();
  /** The queues that are served, in the order of the next claim. */
  #served: Holdings[] = [];
  #window: Window;
  #sequence = 0;
  #claimLimit = 8;
  #busy = false;
  #scheduled = false;
  #renewalDue = false;
  /** The last claim found less than it asked for, and there has been no sign of work since. */
  #drained = false;
  #failing = false;
  #lastWarning: string | undefined;
  #closing: Promise<void> | undefined;
  #emptied: Deferred | undefined;

  constructor(server: Server, options: ConsumeOptions) {
    this.#server = server;
    this.#options = options;
    this.#window = options.window;
    this.#holder = `${randomUUID()}:${options.node}`;
    this.#link = server.newLink();
    this.#guard = new ReapGuard(this.#link);
    this.#lookout = new Lookout({
      link: this.#link,
      newLink: () => server.newLink({ quiet: true }),
      idle: () => this.#drained && this.#link.current !== undefined,
      wake: () => this.#wake(),
    });
    this.#renewer = setInterval(() => this.#renewSoon(), RENEW_EVERY_MS);
    this.#link.observe({ up: () => this.#renewSoon() });
    warnOfEviction(this.#link, server.log);
    void this.setQueues(options.queues);
    this.#guard.expect();
    this.#link.start();
  }

  get ready(): boolean {
    return this.#link.current !== undefined && !this.#failing && this.#closing === undefined;
  }

  setWindow(window: Window): void {
    this.#window = window;
    this.#schedule();
  }

  // What a claim in flight brings from a queue that was left out is given back unseen, so there is nothing to wait for.
  async setQueues(queues: string[]): Promise<void> {
    if (this.#closing) return;
    const { keys, queueOrder } = this.#server;
    this.queues = [...new Set(queues)];
    this.#served = (queueOrder === "sorted" ? this.queues.toSorted() : this.queues).map((queue) => {
      const holdings = this.#holdings.get(queue) ?? new Holdings(queue, keys.queue(queue), () => this.#schedule());
      this.#holdings.set(queue, holdings);
      return holdings;
    });
    this.#lookout.setLists(this.queues.map((queue) => keys.lists(queue)));
    this.#drained = false;
    this.#schedule();
  }

  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #close(): Promise<void> {
    this.#served = [];
    this.#lookout.close();
    const all = [...this.#holdings.values()];
    for (const holdings of all) holdings.releaseAll();
    if (this.#link.current !== undefined || all.some((holdings) => holdings.hasVerdicts)) {
      this.#emptied = new Deferred();
      this.#schedule();
      await waitAtMost(this.#emptied.promise, CLOSE_TIMEOUT_MS);
    }
    clearInterval(this.#renewer);
    await this.#link.close();
    for (const holdings of this.#holdings.values()) holdings.abandon();
  }

  #wake(): void {
    this.#drained = false;
    this.#pump();
  }

  #renewSoon(): void {
    this.#renewalDue = true;
    this.#pump();
  }

  /** Waits for the rest of this turn of the event loop, so that its verdicts go together. */
  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      this.#pump();
    });
  }

  #pump(): void {
    const redis = this.#link.current;
    if (this.#busy || redis === undefined) return;
    let room = this.#window.slots + this.#window.readAhead;
    const settling: Holdings[] = [];
    for (const holdings of this.#holdings.values()) {
      room -= holdings.remaining;
      if (holdings.hasVerdicts) settling.push(holdings);
    }
    const want =
      this.#drained || this.#served.length === 0 ? 0 : Math.max(0, Math.min(Math.floor(room), this.#claimLimit));
    if (this.#renewalDue) void this.#renew(redis);
    else if (want > 0 || settling.length > 0) void this.#exchange(redis, settling, want);
    else if (this.#emptied && this.#holdings.size > 0) void this.#renew(redis);
    else this.#emptied?.resolve();
  }

  async #exchange(redis: Redis, settling: Holdings[], want: number): Promise<void> {
    const claiming = want > 0 ? this.#served : [];
    const queues = [...claiming, ...settling.filter((holdings) => !claiming.includes(holdings))];
    const plans = queues.map((holdings, index) => holdings.plan(index < claiming.length));
    const sequence = this.#sequence;
    this.#sequence += want;
    const { keys, queueOrder } = this.#server;
    const plan = { queues: plans, want, sequence, fair: queueOrder === "round_robin" };
    const queueKeys = queues.map((holdings) => holdings.keys);
    const reply = await this.#attempt(redis, settleAndClaim(redis, keys, this.#holder, queueKeys, plan));
    if (reply === undefined) return;
    for (const [index, holdings] of queues.entries()) holdings.confirm(reply.late.includes(index));
    if (reply.wrongKey) this.#warn(`the key ${reply.wrongKey} is not a list; delete it, or use another queue name`);
    const deliveries = this.#receive(reply.runs, queues, sequence);
    if (want > 0) {
      // The queues may have changed meanwhile, and then this claim says nothing about the new ones.
      this.#drained = deliveries.length < want && claiming === this.#served;
      this.#rotate(queues[reply.runs.at(-1)?.[0] ?? -1]);
      this.#lookout.claimed(deliveries.length, reply.dueInMs);
    } else if (plans.some(({ moves }) => moves.length > 0)) {
      this.#drained = false;
    }
    this.#busy = false;
    // With a backlog, Redis works on the next claim while this one is verified.
    if (this.#drained) this.#schedule();
    else this.#pump();
    if (deliveries.length > 0) this.#options.onDeliveries(deliveries);
  }

  #receive(runs: ClaimedRun[], queues: Holdings[], firstSequence: number): Delivery[] {
    const deliveries: Delivery[] = [];
    let sequence = firstSequence;
    let largest = 0;
    for (const [index, step, envelopes] of runs) {
      const holdings = queues[index] as Holdings;
      const served = this.#served.includes(holdings);
      if (served) this.#lookout.favour(this.#server.keys.list(holdings.queue, step));
      for (const text of envelopes) {
        const id = `${step}:${sequence++}`;
        largest = Math.max(largest, typeof text === "number" ? text : text.length);
        if (!served) holdings.giveBack(id);
        else deliveries.push(holdings.add(id, typeof text === "number" ? oversized(text) : decodeEnvelope(text)));
      }
      // The driver's command, and so its reply, stays in memory until the next full collection.
      envelopes.length = 0;
    }
    if (largest > 0) this.#claimLimit = Math.min(MAX_CLAIM, Math.ceil(CLAIM_BYTES / largest));
    return deliveries;
  }

  /** The queue after the one that was served last goes first. */
  #rotate(last: Holdings | undefined): void {
    if (last === undefined || this.#server.queueOrder !== "round_robin") return;
    this.#served.push(...this.#served.splice(0, this.#served.indexOf(last) + 1));
  }

  async #renew(redis: Redis): Promise<void> {
    this.#renewalDue = false;
    this.#guard.noteSilence();
    const all = [...this.#holdings.values()];
    const queueKeys = all.map((holdings) => holdings.keys);
    const renewal = renewLeases(redis, this.#server.keys, this.#holder, queueKeys, this.#guard.mayReap);
    const reply = await this.#attempt(redis, renewal);
    if (reply === undefined) return;
    if (reply.returned > 0) {
      this.#server.log?.warn({ messages: reply.returned }, "returned the messages of a worker that is gone");
      this.#drained = false;
    }
    this.#busy = false;
    this.#schedule();
    all.forEach((holdings, index) => {
      const held = reply.held[index] ?? [];
      holdings.reconcile(held);
      const finished = held.length === 0 && !holdings.hasVerdicts && !this.#served.includes(holdings);
      if (finished) this.#holdings.delete(holdings.queue);
    });
  }

  /** Undefined if the call failed. It may still have run, so a renewal comes next. */
  async #attempt<T>(redis: Redis, call: Promise<T>): Promise<T | undefined> {
    this.#busy = true;
    try {
      const reply = await call;
      this.#guard.heard();
      this.#failing = false;
      return this.#link.closed ? undefined : reply;
    } catch (error) {
      this.#failing = redis === this.#link.current;
      if (this.#failing) this.#warn(messageOf(error));
      const resume = (): void => {
        this.#busy = this.#drained = false;
        this.#renewSoon();
      };
      setTimeout(resume, this.#failing ? RETRY_MS : 0).unref();
      return undefined;
    }
  }

  #warn(cause: string): void {
    if (cause !== this.#lastWarning) this.#server.log?.error({ cause }, "Redis refuses a command; still trying");
    this.#lastWarning = cause;
  }
}
