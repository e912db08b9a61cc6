import { arrivalRate } from "./arrivals.ts";
import type { Load } from "./load.ts";
import type { Memory } from "./memory.ts";
import { DUE_SOON_SECONDS, type Observation } from "./observation.ts";
import { blockedSeconds } from "./pods.ts";
import { ASSUMED_TASK_SECONDS, meanTaskSeconds } from "./tasks.ts";
import { counted, duration, figure, largest, type Wish } from "./wish.ts";

export interface Situation {
  observation: Observation;
  load: Load;
  memory: Memory;
  concurrency: number;
  now: number;
}

/** The pool grows to `need` at once. It shrinks no further than `keep`, which is higher: the gap keeps it steady. */
export interface Sizing {
  need: Wish;
  keep: Wish;
}

const ASSUMED_POD_START_SECONDS = 5;
const STALLED_AFTER_MS = 6000;
/** A pod's worth of claims is presumed due, and one fewer for every this many that were parked. */
const PARKED_PER_DOUBT = 10;
/** New pods are sized to finish within this share of the target, which leaves room for error. */
const AIM = 0.8;

export function sizeForWait(targetSeconds: number, situation: Situation): Sizing {
  const { observation, load, memory, concurrency, now } = situation;
  const { replicas } = observation;
  const learned = meanTaskSeconds(memory.tasks);
  const taskSeconds = learned ?? ASSUMED_TASK_SECONDS;
  const each = `${learned === undefined ? "an assumed" : "about"} ${duration(taskSeconds)} each`;
  // After a flood of quick tasks, the average is the last to notice slow ones.
  const blocked = blockedSeconds(memory.pods, observation.pods);
  const eachWaiting = blocked > taskSeconds ? `at least ${duration(blocked)} each` : each;
  const pods = (slots: number): number => Math.ceil(slots / concurrency - 1e-9);
  // While workers mostly park what they claim, the rest of the queue is probably not due either.
  const { started, parked } = memory.claims;
  const doubt = Math.max(0, concurrency - parked / PARKED_PER_DOUBT);
  const waiting = Math.ceil((load.ready * (started + doubt)) / (started + parked + doubt));
  const { dueSoon } = load;

  const rate = arrivalRate(memory.arrivals);
  const busy = rate * taskSeconds;
  const spare = spareSlots(busy, taskSeconds, targetSeconds);
  const arrivals = (slots: number): Wish => ({
    replicas: pods(slots),
    reason: "Arrivals",
    message: `Sized for a recent rate of ${figure(rate)} new tasks a second, of ${each}.`,
  });
  const backlog = (count: number): Wish => ({
    replicas: count,
    reason: "Backlog",
    message: `Clearing ${counted(load.ready, "waiting task")} of ${eachWaiting}, for a target wait of ${duration(targetSeconds)}.`,
  });
  const scheduled: Wish = {
    replicas: pods(dueSoon * Math.min(1, taskSeconds / Math.max(DUE_SOON_SECONDS, targetSeconds))),
    reason: "Scheduled",
    message: `Awake for ${counted(load.dueSoon, "scheduled task")} about to fall due.`,
  };
  const running = (slots: number): Wish => ({
    replicas: Math.min(replicas, pods(slots)),
    reason: "Running",
    message: `Running ${counted(load.running, "task")}.`,
  });
  // Short tasks need fewer slots than they fill, since they could have taken turns within the target.
  const inUse = running(load.usedSlots * Math.min(1, taskSeconds / targetSeconds));

  const extra = pods(slotsShort(waiting, Math.max(taskSeconds, blocked), targetSeconds, situation));
  // Every pod is needed while a full round of tasks waits, or a slow start would use up the scale-down delay.
  const pressed = extra > 0 || waiting > load.readyPods * concurrency;
  let need = largest(backlog(pressed ? replicas + extra : 0), arrivals(busy + spare / 4), scheduled, inUse);
  // A pod is added only when there is a task for it.
  const useful = pods(load.usedSlots + waiting + dueSoon);
  need = { ...need, replicas: Math.min(need.replicas, useful) };
  if (now - (memory.stalledSince ?? now) >= STALLED_AFTER_MS) {
    need = {
      replicas: Math.min(need.replicas, load.readyPods),
      reason: "Stalled",
      message: `Not growing: idle workers take none of ${counted(load.ready, "waiting task")}; check that they consume these queues.`,
    };
    return { need, keep: need };
  }
  const keep = largest(arrivals(busy + spare), backlog(load.ready > 0 ? useful : 0), running(load.usedSlots));
  return { need, keep: { ...keep, replicas: Math.min(keep.replicas, replicas) } };
}

/**
 * Slots beyond the average in use, to ride out chance. A queue's wait falls as task time over spare slots; more than
 * the square root of the load, its usual swing, would hardly ever be used. A large pool needs an eighth for errors of estimate.
 */
function spareSlots(busy: number, taskSeconds: number, targetSeconds: number): number {
  return Math.max(busy / 8, Math.min((8 * taskSeconds) / targetSeconds, Math.sqrt(busy)));
}

/** The slots to add so that the last task now waiting starts in time, beyond those that are ready or on their way. */
function slotsShort(waiting: number, taskSeconds: number, targetSeconds: number, situation: Situation): number {
  const { observation, load, memory, concurrency, now } = situation;
  if (waiting === 0) return 0;
  const podStart = memory.podStartSeconds ?? ASSUMED_POD_START_SECONDS;
  // However slow pods are to start, one that then works for a moment only is not worth its start.
  const workSeconds = Math.max(targetSeconds * AIM - podStart, podStart / 2, targetSeconds / 4);
  const tasksPerNewSlot = (seconds: number): number => Math.max(1, seconds / taskSeconds);

  const readySlots = load.readyPods * concurrency;
  // No pod is added for a queue that will be gone before it is ready, or within half the target.
  let served = (readySlots * Math.max(podStart, targetSeconds / 2)) / taskSeconds;
  let unseen = observation.replicas - load.readyPods;
  for (const pod of observation.pods) {
    if (pod.phase !== "starting" || unseen <= 0) continue;
    const age = (now - (memory.pods.get(pod.name)?.startingSince ?? now)) / 1000;
    served += concurrency * tasksPerNewSlot(workSeconds + Math.min(age, podStart));
    unseen--;
  }
  served += Math.max(0, unseen) * concurrency * tasksPerNewSlot(workSeconds);
  return Math.max(0, waiting - served) / tasksPerNewSlot(workSeconds);
}
