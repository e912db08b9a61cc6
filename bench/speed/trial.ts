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

export function quantile(values: number[], fraction: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const place = (sorted.length - 1) * fraction;
  const [below = Number.NaN, above = below] = [sorted[Math.floor(place)], sorted[Math.ceil(place)]];
  return below + (above - below) * (place % 1);
}
