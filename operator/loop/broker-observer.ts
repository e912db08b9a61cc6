import type { Holder, QueueLoad } from "../../celery/brokers/broker.ts";
import { within } from "../../celery/connection/deadline.ts";
import { messageOf, TimeoutError } from "../../celery/errors.ts";
import type { PodReading } from "../scaling/observation.ts";
import type { BrokerLink } from "./broker-links.ts";
import type { Fleet, WeighedPod } from "./fleet.ts";
import { byHost, podReport } from "./heartbeat-book.ts";
import { lightestFirst, type Observer, type Sighting } from "./observer.ts";
import { PileSpotter } from "./pile-spotter.ts";

const READING_TIMEOUT_MS = 5000;
const OLDEST_EVERY_MS = 5000;

/** Reads a pool's waiting work from the broker, and its running work from leases and heartbeats. */
export class BrokerObserver implements Observer {
  readonly #link: BrokerLink;
  readonly #queues: string[];
  readonly #piles: PileSpotter;
  #oldest: { askedAt: number; since: number | undefined } = { askedAt: 0, since: undefined };
  #reading: Promise<QueueLoad[]> | undefined;

  constructor(link: BrokerLink, queues: string[]) {
    this.#link = link;
    this.#queues = queues;
    this.#piles = new PileSpotter(link.broker);
  }

  async observe(fleet: Fleet, concurrency: number): Promise<Sighting> {
    let failure: string | undefined;
    const loads = await this.#readInTime(() => this.#podsOf(fleet, concurrency)).catch(
      (error: unknown): QueueLoad[] => {
        failure = messageOf(error);
        return [];
      },
    );
    const total = (count: "ready" | "notDue" | "scheduled" | "dueSoon" | "quarantined"): number =>
      loads.reduce((sum, load) => sum + (load[count] ?? 0), 0);
    const holders = loads[0]?.holders && loads.flatMap((load) => load.holders ?? []).filter(({ expired }) => !expired);
    const leased = holders?.reduce((sum, { held }) => sum + held, 0);

    const { replicas } = fleet.state();
    const readings = this.#podsOf(fleet, concurrency);
    const queue = {
      ready: total("ready"),
      notDue: total("notDue"),
      scheduled: total("scheduled"),
      dueSoon: total("dueSoon"),
      leased,
    };
    return {
      observation: { replicas, queue: failure === undefined ? queue : undefined, pods: readings },
      pods: lightestFirst(holders ? weighByLeases(readings, holders) : weighByReports(readings, concurrency)),
      failure,
      oldestSeconds: failure === undefined ? this.#oldestSeconds(queue.ready, Date.now()) : undefined,
      quarantined: total("quarantined"),
      missingQueues: this.#queues.filter((_, index) => loads[index]?.exists === false),
    };
  }

  #podsOf(fleet: Fleet, concurrency: number): PodReading[] {
    const now = Date.now();
    return fleet.state().pods.map(({ name, phase }) => {
      return { name, phase, report: podReport(this.#link.heartbeats.read(name, now).values(), concurrency) };
    });
  }

  /** Only a metric needs it, so it is asked for now and then, and never waited for. */
  #oldestSeconds(ready: number, now: number): number | undefined {
    const { broker } = this.#link;
    if (broker.kind !== "redis") return undefined;
    if (ready === 0) {
      this.#oldest = { askedAt: 0, since: undefined };
      return 0;
    }
    const oldest = this.#oldest;
    if (now - oldest.askedAt >= OLDEST_EVERY_MS) {
      oldest.askedAt = now;
      Promise.all(this.#queues.map((queue) => broker.oldestReady?.(queue))).then(
        (times) => {
          oldest.since = times.filter((time) => time !== undefined).sort((a, b) => a - b)[0];
        },
        () => {},
      );
    }
    return oldest.since === undefined ? undefined : Math.max(0, now - oldest.since) / 1000;
  }

  async #readInTime(pods: () => PodReading[]): Promise<QueueLoad[]> {
    // A broker that has not answered the last question is not asked another.
    this.#reading ??= Promise.all(this.#queues.map((queue) => this.#read(queue, pods))).finally(() => {
      this.#reading = undefined;
    });
    const message = `The broker gave no answer in ${READING_TIMEOUT_MS / 1000} s; check that it is running`;
    return within(this.#reading, READING_TIMEOUT_MS, () => new TimeoutError(message));
  }

  async #read(queue: string, pods: () => PodReading[]): Promise<QueueLoad> {
    const { broker } = this.#link;
    const load = await broker.measure(queue);
    if (load.notDue === undefined) return { ...load, notDue: await this.#piles.notDue(queue, load.ready, pods()) };
    if (!load.holders?.some(({ expired }) => expired)) return load;
    // With no worker left, nobody else would return what a dead one held.
    await broker.recover(queue);
    return broker.measure(queue);
  }
}

function weighByLeases(pods: PodReading[], holders: Holder[]): WeighedPod[] {
  const weighed = new Map(pods.map(({ name, phase }) => [name, { name, phase, load: 0 }]));
  for (const { node, held } of holders) {
    const pod = byHost(weighed, node);
    if (pod) pod.load += held;
  }
  return [...weighed.values()];
}

export function weighByReports(pods: PodReading[], concurrency: number): WeighedPod[] {
  return pods.map(({ name, phase, report }) => {
    // A silent pod goes after even a full one.
    if (report === undefined) return { name, phase, load: phase === "starting" ? 0 : Number.MAX_SAFE_INTEGER };
    const claimed = Math.min(report.figures?.held ?? 0, concurrency);
    return { name, phase, load: Math.max(report.active, claimed) };
  });
}
