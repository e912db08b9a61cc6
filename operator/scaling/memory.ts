import { z } from "zod";
import { type ArrivalRates, arrivalRate, steadyArrivals } from "./arrivals.ts";
import type { PodTrack } from "./pods.ts";
import { knownTasks, meanTaskSeconds, type TaskTotals } from "./tasks.ts";

/** What `decide` carries from one second to the next. Only `Learned` outlives the process. */
export interface Memory {
  /** When the broker was last read, and what was waiting. Undefined until the first good reading. */
  last: { at: number; ready: number; replicas: number } | undefined;
  pods: ReadonlyMap<string, PodTrack>;
  arrivals: ArrivalRates;
  tasks: TaskTotals;
  /** Messages claimed in the last few seconds, by what became of them. */
  claims: { started: number; parked: number };
  podStartSeconds: number | undefined;
  /** When a task was last seen waiting, starting or running. */
  activeAt: number | undefined;
  /** Since when tasks have waited beside idle pods, with none starting. */
  stalledSince: number | undefined;
  /** Recent needs, the largest first, each with the time that it was last felt. */
  needs: { replicas: number; at: number }[];
}

const LEARNED_VERSION = 1;
const MAX_FIGURE = 1e9;
const figure = z.number().min(0).max(MAX_FIGURE);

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
  const parsed = learnedSchema.safeParse(stored).data;
  const learned = parsed?.version === LEARNED_VERSION ? parsed : undefined;
  return {
    last: undefined,
    pods: new Map(),
    arrivals: steadyArrivals(learned?.arrivalsPerSecond ?? 0),
    tasks: knownTasks(learned?.taskSeconds),
    claims: { started: 0, parked: 0 },
    podStartSeconds: learned?.podStartSeconds,
    activeAt: undefined,
    stalledSince: undefined,
    needs: [],
  };
}

/** Rounded, and the same from call to call while nothing happens, so that a quiet pool causes no writes. */
export function learnedFrom(memory: Memory): Learned {
  const taskSeconds = meanTaskSeconds(memory.tasks);
  const { podStartSeconds } = memory;
  return {
    version: LEARNED_VERSION,
    ...(taskSeconds !== undefined && { taskSeconds: rounded(taskSeconds) }),
    ...(podStartSeconds !== undefined && { podStartSeconds: rounded(podStartSeconds) }),
    arrivalsPerSecond: rounded(arrivalRate(memory.arrivals)),
  };
}

function rounded(value: number): number {
  return Number(Math.min(value, MAX_FIGURE).toPrecision(2));
}
