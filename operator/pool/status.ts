import { z } from "zod";
import { learnedSchema } from "../scaling/memory.ts";

const count = z.int().min(0);
const time = z.string().meta({ format: "date-time" });

const condition = z.object({
  type: z.string().describe("What the condition is about."),
  status: z.enum(["True", "False", "Unknown"]).describe("Whether it holds."),
  reason: z.string().describe("Why, in one word."),
  message: z.string().describe("Why, and what to change."),
  observedGeneration: count.optional().describe("The version of the spec that it was judged on."),
  lastTransitionTime: time.describe("When its status last changed."),
});

export const statusSchema = z
  .object({
    observedGeneration: count.describe("The version of the spec that this status is about."),
    replicas: count.describe("Pods that are starting or ready."),
    readyReplicas: count.describe("Pods that are taking tasks."),
    drainingReplicas: count.describe("Pods that take no new tasks, and go once theirs are done."),
    desiredReplicas: count.describe("The count that the pool wants."),
    queue: z
      .object({
        ready: count.describe("Tasks that wait for a free slot."),
        running: count.describe("Tasks that workers are running."),
        scheduled: count.describe("Tasks that are not yet due."),
        quarantined: count.describe("Messages that were set aside."),
      })
      .partial()
      .describe("The work in all the pool's queues, at most ten seconds old. Absent while the broker cannot be read."),
    reason: z.string().describe("What sets the count, in one word."),
    message: z.string().describe("Why the count is what it is."),
    lastScaleTime: time.describe("When the operator last changed the count."),
    learned: learnedSchema.describe("What the pool has learned about its tasks. It outlives sleep and restarts."),
    conditions: z
      .array(condition)
      .meta({ "x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"] })
      .describe("Ready, and whatever else needs attention."),
  })
  .partial();

export type PoolStatus = z.output<typeof statusSchema>;
export type Condition = z.output<typeof condition>;
