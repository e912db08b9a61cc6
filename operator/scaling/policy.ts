/** What a pool's spec says about its size. */
export interface Policy {
  minReplicas: number;
  maxReplicas: number;
  /** Tasks that one pod runs at once. */
  concurrency: number;
  target: { kind: "wait"; seconds: number } | { kind: "depth"; tasksPerReplica: number };
  scaleDownDelaySeconds: number;
  suspend: boolean;
}

export const DEFAULT_TARGET_WAIT_SECONDS = 10;
export const DEFAULT_SCALE_DOWN_DELAY_SECONDS = 15;
