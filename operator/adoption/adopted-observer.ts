import { Background } from "../loop/background.ts";
import type { BrokerLink } from "../loop/broker-links.ts";
import { BrokerObserver, weighByReports } from "../loop/broker-observer.ts";
import type { Fleet } from "../loop/fleet.ts";
import { type Holdings, lightestFirst, type Observer, type Sighting } from "../loop/observer.ts";
import type { PodReading } from "../scaling/observation.ts";
import { Inspector, sumHoldings } from "./inspector.ts";
import type { RemoteWorkers } from "./remote-workers.ts";
import { restoreStrays } from "./strays.ts";

/** A pod with no readiness probe is ready at once, long before Python has loaded. */
const BOOT_MS = 60_000;
const STRAYS_EVERY_MS = 30_000;

/** Observes workers that we did not start. They may be Python's, which take no leases and hold tasks out of sight. */
export class AdoptedObserver implements Observer {
  readonly #broker: BrokerObserver;
  readonly #inspector: Inspector;
  readonly #restore: (fleet: Fleet) => Promise<number>;
  #strays = new Background();
  #heard = new Set<string>();

  constructor(
    link: BrokerLink,
    queues: string[],
    workers: RemoteWorkers,
    onRestored: (count: number, queue: string) => void,
  ) {
    this.#broker = new BrokerObserver(link, queues);
    this.#inspector = new Inspector(workers, link.heartbeats);
    this.#restore = async (fleet) => {
      for (const queue of queues) {
        const count = await restoreStrays(link.broker, workers, queue, () => isEmpty(fleet));
        if (count > 0) onRestored(count, queue);
      }
      return STRAYS_EVERY_MS;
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
    if (!isEmpty(fleet)) this.#strays = new Background();
    else if (queue) this.#strays.start(() => this.#restore(fleet));

    const pods = sighting.observation.pods.map(({ name, phase, report: heartbeat }): PodReading => {
      const report = heartbeat ?? this.#inspector.report(name, concurrency, now);
      const booting = !report && !this.#heard.has(name) && now - (running.get(name) ?? now) < BOOT_MS;
      return {
        name,
        phase: phase === "ready" && booting ? "starting" : phase,
        report,
      };
    });
    this.#heard = new Set(pods.filter(({ name, report }) => report || this.#heard.has(name)).map(({ name }) => name));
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
    };
  }
}

function isEmpty(fleet: Fleet): boolean {
  const { replicas, pods } = fleet.state();
  return replicas === 0 && pods.length === 0;
}
