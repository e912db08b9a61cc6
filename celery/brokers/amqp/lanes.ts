import type { Window } from "../broker.ts";
import { resumeQueue } from "./names.ts";

/** With this much read-ahead, tasks are short, and a round trip for each would be felt. */
const STREAM_READ_AHEAD = 16;
/** A lane that was empty is not asked again sooner, so that many empty queues do not slow a full one. */
const EMPTY_FOR_MS = 10;
/** A subscription that is closed at once takes three round trips, and so pays from this many messages. */
const MIN_BATCH = 4;
const MAX_BATCH = 200;
const MAX_PREFETCH = 65_535;

/** A subscription. Its prefetch cannot change, so a lane's share grows and shrinks by opening and closing these. */
export interface Tap {
  readonly lane: Lane;
  readonly credit: number;
  /** Watches an empty lane with a credit of one, which the window does not count. */
  readonly doorbell: boolean;
  tag: string;
  held: number;
  open: boolean;
}

/** One RabbitMQ queue that a consumer takes from: a work queue, or its resume queue. */
export interface Lane {
  readonly name: string;
  readonly queue: string;
  readonly resume: boolean;
  taps: Tap[];
  /** Thought to have messages waiting. */
  busy: boolean;
  /** How many were waiting when it was last asked for one, less those taken since. */
  backlog: number;
  emptyAt: number;
  /** No longer wanted. It stays until its taps are closed. */
  dropped: boolean;
}

export type Step = { take: Lane } | { open: Lane; credit: number; doorbell: boolean } | { close: Tap[] };

export interface Situation {
  window: Window;
  /** Unacknowledged messages, however they came. */
  held: number;
  /** Those of them that are on their way to another queue, and take no place in the window. */
  leaving: number;
  /** The window has been full, with nothing settled, for a while. */
  stalled: boolean;
  now: number;
}

/**
 * Decides what to ask of RabbitMQ next. Its prefetch is per subscription and fixed, while our window spans queues and
 * changes. So a small window takes what fits from each queue in turn, and a large one is shared out.
 */
export class Lanes {
  all: Lane[] = [];

  set(queues: readonly string[]): void {
    for (const lane of this.all) lane.dropped = !queues.includes(lane.queue);
    for (const queue of queues) {
      if (this.all.some((lane) => lane.queue === queue)) continue;
      const blank = { queue, backlog: 0, emptyAt: Number.NEGATIVE_INFINITY, dropped: false };
      this.all.push(
        { ...blank, name: resumeQueue(queue), resume: true, busy: false, taps: [] },
        { ...blank, name: queue, resume: false, busy: true, taps: [] },
      );
    }
  }

  /** Sends a queue to the back of the rotation. */
  served(queue: string): void {
    if (this.all.length <= 2) return;
    this.all = [...this.all.filter((lane) => lane.queue !== queue), ...this.all.filter((lane) => lane.queue === queue)];
  }

  streaming({ slots, readAhead }: Window): boolean {
    return readAhead >= STREAM_READ_AHEAD && slots + readAhead >= 2 * this.all.length;
  }

  next(situation: Situation): Step | undefined {
    const { window, stalled } = situation;
    const paused = stalled || window.slots + window.readAhead <= 0;
    const unwanted = this.#closing((tap) => paused || tap.lane.dropped);
    if (unwanted) return unwanted;
    if (this.all.some((lane) => lane.dropped)) this.all = this.all.filter((lane) => !lane.dropped);
    if (paused) return undefined;
    return this.streaming(window) ? this.#share(situation) : this.#rotate(situation);
  }

  #rotate({ window, held, leaving, now }: Situation): Step | undefined {
    const free = window.slots + window.readAhead - held + leaving;
    const full = free <= 0;
    // Closing a quorum queue's doorbell costs a write to disk, so the resume lane's stays until the window stalls.
    const spent = this.#closing(({ doorbell, lane }) => !doorbell || lane.busy || (full && !lane.resume));
    if (spent || full) return spent;
    let unwatched: Lane | undefined;
    for (const lane of this.all) {
      if (lane.taps.length > 0) continue;
      const credit = lane.busy ? Math.min(lane.backlog, this.#fairPart(free), MAX_BATCH) : 0;
      if (credit >= MIN_BATCH) return { open: lane, credit, doorbell: false };
      if (lane.busy || now - lane.emptyAt > EMPTY_FOR_MS) return { take: lane };
      if (lane.resume) return { open: lane, credit: 1, doorbell: true };
      unwatched ??= lane;
    }
    return unwatched && { open: unwatched, credit: 1, doorbell: true };
  }

  #fairPart(free: number): number {
    return Math.floor(free / this.all.reduce((count, lane) => count + (lane.busy ? 1 : 0), 0));
  }

  #share({ window, held }: Situation): Step | undefined {
    const misplaced = this.#closing(({ doorbell, lane }) => doorbell === lane.busy);
    if (misplaced) return misplaced;
    const limit = window.slots + window.readAhead;
    const busy = this.all.filter((lane) => lane.busy);
    let spare = limit - held;
    for (const lane of this.all) {
      for (const tap of lane.taps) spare += tap.doorbell ? tap.held : tap.held - tap.credit;
      if (!lane.busy && lane.taps.length === 0) return { open: lane, credit: 1, doorbell: true };
    }
    const wants = busy.map((lane, at) => {
      const share = Math.floor((limit + at) / busy.length);
      return { lane, share, lack: lane.taps.reduce((rest, tap) => rest - tap.credit, share) };
    });
    const over = wants.find(({ lack }) => lack < 0)?.lane.taps;
    if (over) return { close: [over.reduce((least, tap) => (tap.credit < least.credit ? tap : least))] };
    for (const { lane, share, lack } of wants.sort((one, other) => other.lack - one.lack)) {
      const credit = Math.min(lack, spare, MAX_PREFETCH);
      // Waiting for a worthwhile amount keeps the taps few. It never idles a slot, being less than the read-ahead.
      const worthwhile = lane.taps.length === 0 ? 1 : Math.min(share / 4, window.readAhead / 2 / busy.length);
      if (credit >= Math.max(worthwhile, 1)) return { open: lane, credit, doorbell: false };
    }
    return undefined;
  }

  #closing(unwanted: (tap: Tap) => boolean): Step | undefined {
    let close: Tap[] | undefined;
    for (const lane of this.all) for (const tap of lane.taps) if (unwanted(tap)) close = [...(close ?? []), tap];
    return close && { close };
  }
}
