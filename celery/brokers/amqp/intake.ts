import { setTimeout as sleep } from "node:timers/promises";
import type { Message as Arrival, Channel } from "amqplib";
import type { Window } from "../broker.ts";
import { Acks, type Receipt } from "./acks.ts";
import { type Lane, Lanes, type Step, type Tap } from "./lanes.ts";
import type { Session } from "./session.ts";

/** How often a full window is checked for a stall, and a shared one for lanes that have filled or emptied. */
const REVIEW_MS = 100;
/** How long deliveries that an acknowledgement or a new subscription has set off may take to arrive. */
const SETTLING_MS = 20;
/** How many messages may be on their way to other queues beside the window. */
const MAX_LEAVING = 256;

/** A message that RabbitMQ has given to this channel. */
export interface Claim extends Receipt {
  readonly lane: Lane;
  readonly tap: Tap | undefined;
  /** Its copy is on its way to another queue, and its place in the window is free. */
  leaving: boolean;
  /** Its copy is on its way to the resume queue, and should be claimed from there next. */
  returning: boolean;
}

export interface IntakeEvents {
  claimed(claim: Claim): void;
  /** Nothing is being settled, so whatever arrived beyond the window should go back. */
  stalled(): void;
  /** RabbitMQ has cancelled a subscription, because its queue was deleted. */
  redeclare(queue: string): Promise<void>;
}

/** Keeps one channel's unacknowledged messages at the size of the window, by carrying out what Lanes decides. */
export class Intake {
  readonly #session: Session;
  readonly #channel: Channel;
  readonly #events: IntakeEvents;
  readonly #acks: Acks<Claim>;
  readonly #lanes = new Lanes();
  readonly #deleted = new Set<string>();
  #window: Window;
  #held = 0;
  #leaving = 0;
  #prefetch = 0;
  #stalled = false;
  #settledAt = 0;
  #creditedAt = 0;
  #expected: { queue: string; until: number } | undefined;
  #review: NodeJS.Timeout | undefined;
  #pumping: Promise<void> | undefined;
  #onClosed: (() => void)[] = [];

  constructor(session: Session, channel: Channel, window: Window, events: IntakeEvents) {
    this.#session = session;
    this.#channel = channel;
    this.#window = window;
    this.#events = events;
    this.#acks = new Acks(channel, (claims) => this.#settled(claims));
  }

  setWindow(window: Window): void {
    this.#window = window;
    this.#stalled &&= this.#full;
    this.#pump();
  }

  /** Resolves once no subscription or request is left on other queues. */
  setQueues(queues: readonly string[]): Promise<void> {
    this.#lanes.set(queues);
    return this.closed();
  }

  /** Resolves once every subscription that should end has ended. */
  closed(): Promise<void> {
    this.#pump();
    return new Promise((resolve) => this.#onClosed.push(resolve));
  }

  /** Frees a message's place in the window while its copy awaits a confirm. */
  leave(claim: Claim): void {
    claim.leaving = true;
    this.#leaving++;
    this.#stalled &&= this.#full;
    this.#pump();
  }

  settle(claim: Claim): Promise<void> {
    return this.#acks.settle(claim);
  }

  get #full(): boolean {
    return this.#held - Math.min(this.#leaving, MAX_LEAVING) >= this.#window.slots + this.#window.readAhead;
  }

  #settled(claims: Claim[]): void {
    for (const { lane, tap, leaving, returning } of claims) {
      if (returning) this.#expected = { queue: lane.queue, until: performance.now() + SETTLING_MS };
      if (tap) tap.held--;
      if (leaving) this.#leaving--;
    }
    this.#held -= claims.length;
    this.#settledAt = performance.now();
    this.#stalled &&= this.#full;
    this.#pump();
  }

  #pump(): void {
    this.#pumping ??= Promise.resolve().then(() => this.#run());
  }

  async #run(): Promise<void> {
    try {
      while (!this.#session.ended) {
        for (const queue of this.#deleted) {
          this.#deleted.delete(queue);
          await this.#events.redeclare(queue);
        }
        if (this.#expected) await this.#awaitReturn(this.#expected);
        const step = this.#lanes.next({
          window: this.#window,
          held: this.#held,
          leaving: Math.min(this.#leaving, MAX_LEAVING),
          stalled: this.#stalled,
          now: performance.now(),
        });
        if (step === undefined) break;
        if (!("close" in step)) this.#tellClosed();
        await this.#carryOut(step);
      }
    } catch (error) {
      this.#session.drop(error);
    }
    this.#pumping = undefined;
    this.#tellClosed();
    this.#scheduleReview();
  }

  #tellClosed(): void {
    for (const resolve of this.#onClosed.splice(0)) resolve();
  }

  // The confirm of a copy can overtake its delivery.
  async #awaitReturn({ queue, until }: { queue: string; until: number }): Promise<void> {
    this.#expected = undefined;
    const resume = this.#lanes.all.find((lane) => lane.resume && lane.queue === queue);
    if (resume === undefined || this.#lanes.streaming(this.#window)) return;
    resume.emptyAt = Number.NEGATIVE_INFINITY;
    while (resume.taps.some((tap) => tap.held === 0) && performance.now() < until) await sleep(1);
  }

  #carryOut(step: Step): Promise<void> {
    if ("take" in step) return this.#take(step.take);
    if ("open" in step) return this.#open(step.open, step.credit, step.doorbell);
    return this.#acks.pausedFor(() => this.#close(step.close));
  }

  async #take(lane: Lane): Promise<void> {
    const arrival = await this.#channel.get(lane.name);
    lane.backlog = arrival === false ? 0 : arrival.fields.messageCount;
    lane.busy = lane.backlog > 0;
    if (!lane.busy) lane.emptyAt = performance.now();
    if (arrival === false) return;
    this.#lanes.served(lane.queue);
    this.#claim(arrival, lane, undefined);
  }

  async #open(lane: Lane, credit: number, doorbell: boolean): Promise<void> {
    if (credit !== this.#prefetch) await this.#channel.prefetch(credit, false);
    this.#prefetch = credit;
    const tap: Tap = { lane, credit, doorbell, tag: "", held: 0, open: true };
    lane.taps.push(tap);
    if (!doorbell) {
      lane.backlog -= credit;
      this.#lanes.served(lane.queue);
      this.#creditedAt = performance.now();
    }
    tap.tag = (await this.#channel.consume(lane.name, (arrival) => this.#pushed(arrival, tap))).consumerTag;
  }

  async #close(taps: Tap[]): Promise<void> {
    // A quorum queue takes back what reaches a closed subscription, and marks it as redelivered.
    const flowing = (): boolean => taps.some((tap) => !tap.doorbell && tap.held < tap.credit);
    const quietAt = Math.max(this.#settledAt, this.#creditedAt) + SETTLING_MS;
    while (flowing() && performance.now() < quietAt) await sleep(1);
    for (const tap of taps) {
      if (tap.held < tap.credit) tap.lane.backlog = 0;
      if (tap.open) await this.#channel.cancel(tap.tag);
      this.#forget(tap);
    }
  }

  #forget(tap: Tap): void {
    tap.open = false;
    tap.lane.taps = tap.lane.taps.filter((other) => other !== tap);
  }

  #pushed(arrival: Arrival | null, tap: Tap): void {
    const { lane } = tap;
    if (arrival === null) {
      this.#forget(tap);
      this.#deleted.add(lane.queue);
    } else {
      tap.held++;
      this.#claim(arrival, lane, tap);
      if (tap.doorbell) this.#rang(lane);
    }
    this.#pump();
  }

  // While others stream, a doorbell carries a trickle by itself, and the review says if its lane needs a share.
  #rang(lane: Lane): void {
    if (!this.#lanes.streaming(this.#window)) this.#lanes.served(lane.queue);
    else if (this.#lanes.all.some((other) => other.busy)) return;
    lane.busy = true;
  }

  #claim(arrival: Arrival, lane: Lane, tap: Tap | undefined): void {
    this.#held++;
    this.#acks.open(arrival);
    this.#events.claimed({ arrival, lane, tap, leaving: false, returning: false, requeue: false });
  }

  /** The lanes that compete for a shared window, if there are several. */
  #rivals(): Lane[] {
    if (this.#stalled || !this.#lanes.streaming(this.#window)) return [];
    const recent = performance.now() - this.#settledAt < REVIEW_MS;
    if (!recent && this.#held === 0) return [];
    const rivals = this.#lanes.all.filter((lane) => lane.busy || recent || lane.taps.some((tap) => tap.held > 0));
    return rivals.length > 1 ? rivals : [];
  }

  #scheduleReview(): void {
    if (this.#review !== undefined || this.#session.ended) return;
    if (!(this.#full && !this.#stalled) && this.#rivals().length === 0) return;
    this.#review = setTimeout(async () => {
      await this.#reviewLanes().catch(this.#session.drop);
      this.#review = undefined;
      this.#pump();
    }, REVIEW_MS).unref();
  }

  async #reviewLanes(): Promise<void> {
    this.#stalled = this.#full && performance.now() - this.#settledAt >= REVIEW_MS;
    if (this.#stalled) return this.#events.stalled();
    const rivals = this.#rivals();
    const counts = await Promise.all(rivals.map((lane) => this.#session.errands.look(lane.name)));
    const backlogs = counts.map((count) => (count?.messageCount ?? 0) > 0);
    if (!backlogs.includes(true)) return;
    for (const [at, lane] of rivals.entries()) lane.busy = backlogs[at] === true;
  }
}
