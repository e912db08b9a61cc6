import type { QueueLoad } from "../broker.ts";
import { STAGES } from "./delay-stages.ts";
import type { Errands } from "./errands.ts";
import { delayQueue, indexQueue, quarantineQueue, resumeQueue } from "./names.ts";

/** Requests a second for the counts that can wait. Past it, each is still read every SLOW_COUNTS_MS. */
const SLOW_REQUESTS_PER_SECOND = 1000;
const SLOW_COUNTS_MS = 10_000;
/** A missing index is looked for this often: at every reading at first, then by whether the queue is in use. */
const EAGER_MISSES = 10;
/** A miss takes as long as this many requests. */
const MISS_COST = 20;
const ACTIVE_SEARCH_MS = 5000;
const IDLE_SEARCH_MS = 60_000;
/** In case a worker died between making a queue and announcing it. */
const RESURVEY_MS = 10 * 60_000;

/** The queues that stand beside a work queue, and their last counts. */
interface Survey {
  /** The length of the index when they were found. */
  index: number;
  at: number;
  stages: number[];
  quarantined: number | undefined;
  countedAt: number;
}

interface Memory {
  survey: Survey | undefined;
  misses: number;
  missedAt: number;
  /** The work queue's counts at the last reading, and whether they have changed since the last miss. */
  counts: string;
  active: boolean;
}

/**
 * Reads loads with passive declares alone. Asking for a missing queue costs a channel and a line in RabbitMQ's log,
 * so this remembers which ones exist.
 */
export class LoadReader {
  readonly #memories = new Map<string, Memory>();
  readonly #underWay = new WeakMap<Errands, Map<string, Promise<QueueLoad>>>();
  #allowance = SLOW_REQUESTS_PER_SECOND;
  #allowanceAt = 0;

  /** A caller that gave up and asks again joins the reading under way, or a slow broker would fall ever further behind. */
  read(errands: Errands, queue: string): Promise<QueueLoad> {
    const underWay = this.#underWay.get(errands) ?? new Map<string, Promise<QueueLoad>>();
    const reading = underWay.get(queue) ?? this.#read(errands, queue).finally(() => underWay.delete(queue));
    this.#underWay.set(errands, underWay.set(queue, reading));
    return reading;
  }

  async #read(errands: Errands, queue: string): Promise<QueueLoad> {
    const memory = this.#memories.get(queue) ?? {
      survey: undefined,
      misses: 0,
      missedAt: 0,
      counts: "",
      active: false,
    };
    this.#memories.set(queue, memory);
    // In the direction that messages move, so that one on its way is counted twice sooner than not at all.
    const survey = await this.#survey(errands, queue, memory);
    const resume = survey && (await errands.look(resumeQueue(queue)));
    const work = await errands.look(queue);
    const counts = `${work?.messageCount} ${work?.consumerCount}`;
    memory.active ||= memory.counts !== "" && counts !== memory.counts;
    memory.counts = counts;
    const stages = survey?.stages ?? [];
    return {
      exists: work !== undefined,
      ready: (work?.messageCount ?? 0) + (resume?.messageCount ?? 0),
      scheduled: stages.reduce((sum, count) => sum + count, 0),
      dueSoon: stages.reduce((sum, count, at) => (STAGES[at]?.soon ? sum + count : sum), 0),
      quarantined: survey?.quarantined ?? 0,
      holders: undefined,
    };
  }

  async #survey(errands: Errands, queue: string, memory: Memory): Promise<Survey | undefined> {
    const now = performance.now();
    const known = memory.survey;
    if (known === undefined && memory.misses > 0 && !this.#searchesAgain(memory, now)) return undefined;
    if (known && !this.#afford(known.stages.length + 2) && now - known.countedAt < SLOW_COUNTS_MS) {
      const final = STAGES[0];
      if (final && known.stages.length > 0) known.stages[0] = await count(errands, delayQueue(queue, final.name));
      return known;
    }
    const index = (await errands.look(indexQueue(queue)))?.messageCount;
    if (index === undefined) {
      Object.assign(memory, { survey: undefined, misses: memory.misses + 1, missedAt: now, active: false });
      return undefined;
    }
    const current = known?.index === index && now - known.at < RESURVEY_MS;
    memory.survey = await (current ? recount(errands, queue, known) : search(errands, queue, index, known));
    return memory.survey;
  }

  #searchesAgain({ misses, missedAt, active }: Memory, now: number): boolean {
    const waited = now - missedAt;
    if (waited > (active ? ACTIVE_SEARCH_MS : 2 * IDLE_SEARCH_MS)) return true;
    return (misses < EAGER_MISSES || waited > IDLE_SEARCH_MS) && this.#afford(MISS_COST);
  }

  #afford(requests: number): boolean {
    const now = performance.now();
    const earned = ((now - this.#allowanceAt) / 1000) * SLOW_REQUESTS_PER_SECOND;
    this.#allowance = Math.min(this.#allowance + earned, SLOW_REQUESTS_PER_SECOND);
    this.#allowanceAt = now;
    if (this.#allowance < requests) return false;
    this.#allowance -= requests;
    return true;
  }
}

async function count(errands: Errands, queue: string): Promise<number> {
  return (await errands.look(queue))?.messageCount ?? 0;
}

async function recount(errands: Errands, queue: string, known: Survey): Promise<Survey> {
  const stages: number[] = [];
  for (const { name } of STAGES.slice(0, known.stages.length).reverse()) {
    stages.unshift(await count(errands, delayQueue(queue, name)));
  }
  const quarantined = known.quarantined === undefined ? undefined : await count(errands, quarantineQueue(queue));
  return { ...known, stages, quarantined, countedAt: performance.now() };
}

/** Stages are made in order, so the first one missing ends the search. */
async function search(errands: Errands, queue: string, index: number, known: Survey | undefined): Promise<Survey> {
  const survey: Survey = {
    index,
    at: performance.now(),
    stages: [],
    quarantined: undefined,
    countedAt: performance.now(),
  };
  if (index === 0 && known === undefined) return survey;
  for (const { name } of STAGES) {
    const stage = await errands.look(delayQueue(queue, name));
    if (stage === undefined) break;
    survey.stages.push(stage.messageCount);
  }
  survey.quarantined = (await errands.look(quarantineQueue(queue)))?.messageCount;
  return survey;
}
