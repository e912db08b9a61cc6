import type { Observation } from "../scaling/observation.ts";
import type { Fleet, WeighedPod } from "./fleet.ts";

/** What was seen of a pool: the part that `decide` takes, and the part that is only applied or reported. */
export interface Sighting {
  observation: Observation;
  /** The one that costs least to remove comes first. */
  pods: WeighedPod[];
  /** Why `observation.queue` is undefined. It holds no password. */
  failure: string | undefined;
  quarantined: number;
  /** Queues that RabbitMQ does not have yet. They count as empty. */
  missingQueues: string[];
  /** How long the oldest ready task has waited, where the broker can tell. */
  oldestSeconds?: number | undefined;
  /** What Python workers have taken from the broker and not started. */
  inWorkers?: Holdings | undefined;
  /** Pods of a `targetRef` that have long sent no heartbeat and answered no command. */
  silentPods?: string[] | undefined;
}

export interface Holdings {
  /** Prefetched, and waiting for a slot in that worker. */
  reserved: number;
  /** Not yet due. */
  scheduled: number;
}

export interface Observer {
  /** Never rejects: a broker that cannot be read is a sighting with a `failure`. */
  observe(fleet: Fleet, concurrency: number): Promise<Sighting>;
}

export function lightestFirst(pods: WeighedPod[]): WeighedPod[] {
  return pods.sort((a, b) => a.load - b.load || Number(a.phase === "ready") - Number(b.phase === "ready"));
}

/** For a pool whose settings lead to no broker. Its count is held, as after any failed reading. */
export function blindObserver(failure: string): Observer {
  return {
    async observe(fleet, concurrency) {
      const { replicas, pods } = fleet.state();
      return {
        observation: { replicas, queue: undefined, pods: pods.map((pod) => ({ ...pod, report: undefined })) },
        pods: pods.map((pod) => ({ ...pod, load: concurrency })),
        failure,
        quarantined: 0,
        missingQueues: [],
      };
    },
  };
}
