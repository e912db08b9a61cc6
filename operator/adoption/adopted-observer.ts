import { messageOf } from "../../celery/errors.ts";
import type { Log } from "../../celery/log.ts";
import { Background } from "../loop/background.ts";
import type { BrokerLink } from "../loop/broker-links.ts";
import { BrokerObserver, weighByReports } from "../loop/broker-observer.ts";
import type { Fleet } from "../loop/fleet.ts";
import { type Holdings, lightestFirst, type Observer, type Sighting } from "../loop/observer.ts";
import type { PodReading } from "../scaling/observation.ts";
import { BOOT_MS } from "./drainer.ts";
import { Inspector, sumHoldings } from "./inspector.ts";
import type { RemoteWorkers } from "./remote-workers.ts";
import { restoreStrays } from "./strays.ts";

const SILENCE_MS = 15_000;
/** The first search waits, so that workers elsewhere have been heard. Each later one waits twice as long. */
const STRAYS_AFTER_MS = { first: 3000, most: 60_000 };

/** Observes workers that we did not start. They may be Python's, which take no leases and hold tasks out of sight. */
export class AdoptedObserver implements Observer {
  readonly #broker: BrokerObserver;
  readonly #inspector: Inspector;
  readonly #restore: (stillEmpty: () => boolean) => Promise<void>;
  readonly #strays: Background;
  #emptySince: number | undefined;
  /** For each pod, when it was last heard from, or else first seen. */
  #contact = new Map<string, { heard: boolean; at: number }>();

  constructor(
    link: BrokerLink,
    queues: string[],
    workers: RemoteWorkers,
    log: Log,
    onRestored: (count: number, queue: string) => void,
  ) {
    this.#broker = new BrokerObserver(link, queues);
    // An error may quote the broker, so it goes to the log and not to an Event.
    const warn = (what: string) => (error: unknown) => log.warn({ cause: messageOf(error) }, `${what}; still trying`);
    this.#inspector = new Inspector(workers, link.heartbeats, warn("cannot inspect the workers"));
    this.#strays = new Background(warn("cannot return what dead workers held"));
    this.#restore = async (stillEmpty) => {
      for (const queue of queues) {
        const count = await restoreStrays(link.broker, workers, queue, stillEmpty);
        if (count > 0) onRestored(count, queue);
      }
    };
  }

  async observe(fleet: Fleet, concurrency: number): Promise<Sighting> {
    const sighting = await this.#broker.observe(fleet, concurrency);
    const { queue, replicas } = sighting.observation;
    const now = Date.now();
    const running = new Map(
      fleet.state().pods.flatMap(({ name, runningSince }) => (runningSince ? [[name, runningSince]] : [])),
    );
    if (queue) this.#inspector.refresh([...running.keys()], now);
    this.#searchForStrays(() => queue !== undefined && isEmpty(fleet), now);

    const contact = new Map<string, { heard: boolean; at: number }>();
    const pods = sighting.observation.pods.map(({ name, phase, report: heartbeat }): PodReading => {
      const report = heartbeat ?? this.#inspector.report(name, concurrency, now);
      const last = report ? { heard: true, at: now } : (this.#contact.get(name) ?? { heard: false, at: now });
      // Silence says nothing of a pod while the broker is down.
      contact.set(name, queue ? last : { ...last, at: now });
      // A pod with no readiness probe is ready at once, long before Python has loaded.
      const booting = !last.heard && now - (running.get(name) ?? now) < BOOT_MS;
      return { name, phase: phase === "ready" && booting ? "starting" : phase, report };
    });
    this.#contact = contact;
    const silent = pods.filter(
      ({ name, phase }) => phase === "ready" && now - (contact.get(name)?.at ?? now) > SILENCE_MS,
    );

    const holdings = (pod: string): Holdings => this.#inspector.holdings(pod, now);
    const held = ({ reserved, scheduled }: Holdings): number => reserved + scheduled;
    const inWorkers = sumHoldings(pods.map(({ name }) => holdings(name)));
    const weighed = weighByReports(pods, concurrency).map((pod) => ({
      ...pod,
      load: pod.load + held(holdings(pod.name)),
    }));
    return {
      ...sighting,
      observation: { replicas, pods, queue: queue && { ...queue, leased: undefined }, held: held(inWorkers) },
      pods: lightestFirst(weighed),
      inWorkers,
      silentPods: silent.map(({ name }) => name),
    };
  }

  #searchForStrays(empty: () => boolean, now: number): void {
    const since = empty() ? (this.#emptySince ?? now) : undefined;
    this.#emptySince = since;
    if (since === undefined) this.#strays.endRest();
    if (since === undefined || now - since < STRAYS_AFTER_MS.first) return;
    this.#strays.start(async () => {
      await this.#restore(() => empty() && this.#emptySince === since);
      return Math.min(now - since, STRAYS_AFTER_MS.most);
    });
  }
}

function isEmpty(fleet: Fleet): boolean {
  const { replicas, pods, missing } = fleet.state();
  return replicas === 0 && pods.length === 0 && !missing;
}
