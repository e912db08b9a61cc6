import { z } from "zod";

/** What `decide` carries from one second to the next. Only `Learned` outlives the process. */
export interface Memory {
  /** Recent wishes, the largest first, each good until its time. */
  holds: { replicas: number; until: number }[];
  learned: Learned | undefined;
}

const figure = z.number().min(0).max(1e9);

/** The part of memory that is kept in a pool's status. */
export const learnedSchema = z.object({
  version: z.int().describe("The format of this record."),
  taskSeconds: figure.optional().describe("The mean run time of recent tasks."),
  podStartSeconds: figure.optional().describe("How long a new pod takes to be ready."),
  arrivalsPerSecond: figure.optional().describe("The recent rate of new tasks."),
});

export type Learned = z.infer<typeof learnedSchema>;

/** Memory for a pool that this process has not decided on yet. `stored` is whatever its status holds, or undefined. */
export function restoreMemory(stored?: unknown): Memory {
  return { holds: [], learned: learnedSchema.safeParse(stored).data };
}

/** Rounded, and the same from call to call while nothing happens, so that a quiet pool causes no writes. */
export function learnedFrom(memory: Memory): Learned {
  return memory.learned ?? { version: 1 };
}
