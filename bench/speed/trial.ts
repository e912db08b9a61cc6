import type { Stage } from "./stage.ts";

/** One contender at one job. A run gives one or more named figures. */
export interface Trial {
  group: string;
  name: string;
  /** Run once, however many repeats are asked for. */
  once?: boolean;
  /** `scale` shrinks the amount of work, for a quick look. */
  run(stage: Stage, scale: number): Promise<Record<string, number>>;
}
