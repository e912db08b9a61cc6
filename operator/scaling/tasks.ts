import type { Activity } from "./pods.ts";

/** Sums over recent tasks. Time alone never fades them away, so a sleeping pool forgets nothing. */
export interface TaskTotals {
  started: number;
  finished: number;
  /** The run time of the finished tasks. */
  busySeconds: number;
  /** Slots seen in use, times how long. Unlike `busySeconds`, it grows while a long task still runs. */
  occupiedSeconds: number;
}

/** The sums cover about this many tasks, or this many seconds if that is more. */
const REMEMBERED_TASKS = 100;
const REMEMBERED_SECONDS = 15;
/** A stored figure weighs as much as this many tasks. */
const STORED_TASKS = 10;
const MIN_TASK_SECONDS = 0.0001;
/** Taken for a task's run time until one has ended. */
export const ASSUMED_TASK_SECONDS = 1;

export function knownTasks(taskSeconds: number | undefined): TaskTotals {
  const count = taskSeconds === undefined ? 0 : STORED_TASKS;
  const seconds = count * (taskSeconds ?? 0);
  return { started: count, finished: count, busySeconds: seconds, occupiedSeconds: seconds };
}

export function addTasks(totals: TaskTotals, activity: Activity, seconds: number): TaskTotals {
  const room = Math.max(0, REMEMBERED_TASKS - activity.finished) / Math.max(1, totals.finished);
  const kept = Math.min(1, Math.max(room, Math.exp(-seconds / REMEMBERED_SECONDS)));
  return {
    started: totals.started * kept + activity.started,
    finished: totals.finished * kept + activity.finished,
    busySeconds: totals.busySeconds * kept + activity.busySeconds,
    occupiedSeconds: Math.max(0, totals.occupiedSeconds * kept + activity.occupiedSeconds),
  };
}

/** Undefined while there is nothing to go by. */
export function meanTaskSeconds({ started, finished, busySeconds, occupiedSeconds }: TaskTotals): number | undefined {
  // Little's law. The mean of finished tasks alone is too low while the pool grows, since short ones end first.
  const occupied = occupiedSeconds / Math.max(1, (started + finished) / 2);
  if (finished === 0) return occupied > ASSUMED_TASK_SECONDS ? occupied : undefined;
  return Math.max(busySeconds / finished, occupied, MIN_TASK_SECONDS);
}
