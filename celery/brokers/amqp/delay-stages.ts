/**
 * A queue expires only its oldest message, so each delay queue has one fixed wait. A message passes through those
 * whose waits add up to its delay, longest first, and its routing key lists them.
 */
export interface Stage {
  /** Ends the queue's name, and stands in the routing key. */
  name: string;
  waitMs: number;
  /** What waits here is due within 16 seconds, and usually within 8. */
  soon: boolean;
}

const TICK_MS = 250;
const LEVELS = 25;
/** Every longer delay ends with this stage, which gives the operator time to start a pod. */
const FINAL_MS = 8000;

/** In the order in which they are made, which is the reverse of a message's way. */
export const STAGES: readonly Stage[] = [
  { name: "final", waitMs: FINAL_MS, soon: true },
  ...Array.from({ length: LEVELS }, (_, level) => TICK_MS * 2 ** level).map((waitMs) => ({
    name: `${waitMs}ms`,
    waitMs,
    soon: waitMs < FINAL_MS,
  })),
];

/** The stages for a delay, in the order passed. Past 97 days a message comes back early, and is parked again. */
export function stagesFor(delayMs: number): Stage[] {
  if (!(delayMs > 0)) return [];
  const rounded = Math.ceil(delayMs / TICK_MS) * TICK_MS;
  const final = rounded >= FINAL_MS;
  const ticks = Math.min((rounded - (final ? FINAL_MS : 0)) / TICK_MS, 2 ** LEVELS - 1);
  return STAGES.filter((_, at) => (at === 0 ? final : (ticks >> (at - 1)) & 1)).reverse();
}

/** How many of STAGES must exist for this delay, and for every shorter one. */
export function stagesNeeded(delayMs: number): number {
  const longest = STAGES.findLastIndex(({ waitMs }, at) => at > 0 && waitMs < delayMs + TICK_MS);
  return delayMs > 0 ? longest + 1 : 0;
}
