import { Background } from "../loop/background.ts";
import { type HeartbeatBook, podReport } from "../loop/heartbeat-book.ts";
import type { Holdings } from "../loop/observer.ts";
import { type PodReport, REPORT_LIFE_MS } from "../scaling/observation.ts";
import type { RemoteWorkers } from "./remote-workers.ts";

const RUNNING_EVERY_MS = 1500;
const HOLDINGS_EVERY_MS = 4000;
/** The answer lists every task with its arguments, so a worker that holds many is asked less often. */
const REST_FOR_EACH_TASK_MS = 10;

/** Asks by `inspect` for what heartbeats leave out: what workers hold, and what those that send none are running. */
export class Inspector {
  readonly #workers: RemoteWorkers;
  readonly #heartbeats: HeartbeatBook;
  readonly #jobs: Record<"search" | "running" | "holdings", Background>;
  /** The nodes of pods that send no heartbeats. */
  #found = new Map<string, string[]>();
  #reports = new Map<string, PodReport>();
  #holdings = new Map<string, Holdings>();
  #searches = { among: "", count: 0, nextAt: 0 };

  constructor(workers: RemoteWorkers, heartbeats: HeartbeatBook, onFailing: (error: unknown) => void) {
    this.#workers = workers;
    this.#heartbeats = heartbeats;
    const job = (): Background => new Background(onFailing);
    this.#jobs = { search: job(), running: job(), holdings: job() };
  }

  /** Starts whichever questions are due about these running pods. */
  refresh(pods: string[], now: number): void {
    const quiet = pods.filter((pod) => this.#heartbeats.read(pod, now).size === 0);
    this.#found = new Map([...this.#found].filter(([pod]) => quiet.includes(pod)));
    const unknown = quiet.filter((pod) => this.report(pod, 1, now) === undefined);
    if (unknown.join() !== this.#searches.among) this.#searches = { among: unknown.join(), count: 0, nextAt: 0 };
    if (unknown.length > 0 && now >= this.#searches.nextAt) this.#jobs.search.start(() => this.#search(unknown));
    if (this.#found.size > 0) this.#jobs.running.start(() => this.#askRunning([...this.#found.values()].flat()));
    const nodes = pods.flatMap((pod) => this.#nodesOf(pod, now));
    if (nodes.length > 0) this.#jobs.holdings.start(() => this.#askHoldings(nodes));
  }

  report(pod: string, concurrency: number, now: number): PodReport | undefined {
    const reports = (this.#found.get(pod) ?? []).flatMap((node) => this.#reports.get(node) ?? []);
    return podReport(
      reports.filter(({ at }) => now - at <= REPORT_LIFE_MS),
      concurrency,
    );
  }

  holdings(pod: string, now: number): Holdings {
    return sumHoldings(this.#nodesOf(pod, now).flatMap((node) => this.#holdings.get(node) ?? []));
  }

  #nodesOf(pod: string, now: number): string[] {
    return this.#found.get(pod) ?? [...this.#heartbeats.read(pod, now).keys()];
  }

  async #search(pods: string[]): Promise<undefined> {
    // Workers with remote control off never answer, so the same pods are called ever less often.
    this.#searches.nextAt = Date.now() + Math.min(30_000, 500 * ++this.#searches.count);
    for (const [pod, nodes] of await this.#workers.rollCall(pods)) {
      if (nodes.size > 0) this.#found.set(pod, [...nodes.keys()]);
    }
  }

  async #askRunning(nodes: string[]): Promise<number> {
    const [active, started] = await Promise.all([this.#workers.count("active", nodes), this.#workers.started(nodes)]);
    this.#reports = new Map([...this.#reports].filter(([node]) => nodes.includes(node)));
    for (const [node, processed] of started) {
      const running = active.get(node);
      if (running !== undefined)
        this.#reports.set(node, { at: Date.now(), active: running, processed, figures: undefined });
    }
    return RUNNING_EVERY_MS;
  }

  async #askHoldings(nodes: string[]): Promise<number> {
    const [reserved, scheduled] = await Promise.all([
      this.#workers.count("reserved", nodes),
      this.#workers.count("scheduled", nodes),
    ]);
    this.#holdings = new Map(
      nodes.map((node) => [node, { reserved: reserved.get(node) ?? 0, scheduled: scheduled.get(node) ?? 0 }]),
    );
    const all = sumHoldings([...this.#holdings.values()]);
    const rest = Math.min(60_000, HOLDINGS_EVERY_MS + (all.reserved + all.scheduled) * REST_FOR_EACH_TASK_MS);
    return reserved.size === 0 ? 30_000 : rest;
  }
}

export function sumHoldings(each: Holdings[]): Holdings {
  return {
    reserved: each.reduce((sum, { reserved }) => sum + reserved, 0),
    scheduled: each.reduce((sum, { scheduled }) => sum + scheduled, 0),
  };
}
