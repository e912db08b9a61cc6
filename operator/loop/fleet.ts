import type { PodReading } from "../scaling/observation.ts";

/** The workers of one pool: the pods of a Deployment, or local processes. */
export interface Fleet {
  /** How it stands now. Called every second, so it answers from memory. */
  state(): FleetState;
  /**
   * Moves towards the plan. Called every second whether or not anything changed, and never twice at once. What it
   * throws is reported, and the next second tries again.
   */
  apply(plan: Plan): Promise<void>;
}

export interface FleetState {
  /** The count that it is set to. */
  replicas: number;
  /** Every pod that has not ended. A pod's name is the host part of its worker's node name. */
  pods: Pod[];
  /** True when what it names does not exist, so that nothing is known of where the workers are. */
  missing?: boolean;
}

export interface Pod extends Pick<PodReading, "name" | "phase"> {
  /** When its process started (epoch milliseconds). Needed only of pods that may pass for ready while they start. */
  runningSince?: number | undefined;
}

export interface Plan {
  replicas: number;
  /** The pods of `state()`, with the one that costs least to remove first. */
  pods: WeighedPod[];
}

export interface WeighedPod extends Pod {
  /** Tasks that it runs or holds. A ready pod that has not been heard from counts as the fullest of all. */
  load: number;
}
