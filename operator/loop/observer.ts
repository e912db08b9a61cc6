import type { Observation } from "../scaling/observation.ts";
import type { Fleet, WeighedPod } from "./fleet.ts";

/** What was seen of a pool: the part that `decide` takes, and the part that is only applied or reported. */
export interface Sighting {
  observation: Observation;
  /** The one that costs least to remove comes first. */
  pods: WeighedPod[];
  /** Why `observation.queue` is undefined. Safe to show. */
  failure: string | undefined;
  quarantined: number;
  /** Queues that RabbitMQ does not have yet. They count as empty. */
  missingQueues: string[];
  /** How long the oldest ready task has waited, where the broker can tell. */
  oldestSeconds: number | undefined;
}

export interface Observer {
  /** Never rejects: a broker that cannot be read is a sighting with a `failure`. */
  observe(fleet: Fleet, concurrency: number): Promise<Sighting>;
}
