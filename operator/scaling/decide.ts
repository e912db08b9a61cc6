import { learn } from "./learn.ts";
import { addUp, type Load } from "./load.ts";
import type { Memory } from "./memory.ts";
import type { Observation } from "./observation.ts";
import { freshReport } from "./pods.ts";
import type { Policy } from "./policy.ts";
import { type Situation, type Sizing, sizeForWait } from "./target-wait.ts";
import { counted, duration, largest, type Wish } from "./wish.ts";

export type { Reason } from "./wish.ts";

export interface Decision extends Wish {
  /** Tasks that are running, as far as the pool can tell. */
  running: number;
  /** To be passed to the next call. */
  memory: Memory;
}

const IDLE: Wish = { replicas: 0, reason: "Idle", message: "No task is waiting or running." };
const LONG_TASK_MS = 10_000;
const QUIET_MS = 10_000;

/** The pool's size. Pure: it reads no clock and changes no argument. `now` is in epoch milliseconds. */
export function decide(policy: Policy, observation: Observation, before: Memory, now: number): Decision {
  const { concurrency, target } = policy;
  const { replicas } = observation;
  const load = addUp(observation, concurrency, now);
  const { running } = load;
  const readable = observation.queue !== undefined;
  const memory = readable ? learn(policy, observation, load, before, now) : before;

  if (policy.suspend || !readable) {
    // The delay starts afresh afterwards, since nothing was measured meanwhile.
    const held = { replicas, running, memory: { ...memory, needs: [{ replicas, at: now }] } };
    const at = `Holding at ${counted(replicas, "pod")}`;
    if (policy.suspend) return { ...held, reason: "Suspended", message: `${at}: the pool is suspended.` };
    const wish: Wish = { replicas, reason: "ReadingFailed", message: `${at}: the broker cannot be read.` };
    return { ...held, ...withinLimits(wish, policy), reason: "ReadingFailed" };
  }

  const situation: Situation = { observation, load, memory, concurrency, now };
  const sizing =
    target.kind === "wait" ? sizeForWait(target.seconds, situation) : sizeForDepth(target.tasksPerReplica, load);
  const need = largest(IDLE, sizing.need, atLeastOne(situation));
  const wish = largest(need, sizing.keep, busyPods(situation));

  // A process that takes over a running pool has yet to see what it needs.
  const earlier = before.last === undefined ? [{ replicas, at: now }] : memory.needs;
  const delayMs = policy.scaleDownDelaySeconds * 1000;
  const needs = earlier.filter((past) => now - past.at < delayMs && past.replicas > need.replicas);
  needs.push({ replicas: Math.min(need.replicas, policy.maxReplicas), at: now });
  const peak = Math.min(needs[0]?.replicas ?? 0, replicas);
  const until = new Date((needs[0]?.at ?? now) + delayMs).toISOString().slice(11, 19);
  // The average rate takes minutes to fade, and long before that it is the delay that holds the count.
  const faded = wish.reason === "Arrivals" && now - (memory.activeAt ?? now) >= QUIET_MS;
  const delayed: Wish = {
    replicas: peak,
    reason: "ScaleDownDelay",
    message: `Keeping ${counted(peak, "pod")} until ${until} UTC (scaleDownDelay is ${duration(delayMs / 1000)}); the work now calls for ${faded ? need.replicas : wish.replicas}.`,
  };
  const chosen = faded ? largest(delayed, wish) : largest(wish, delayed);
  return { ...withinLimits(chosen, policy), running, memory: { ...memory, needs } };
}

function sizeForDepth(tasksPerReplica: number, { ready, dueSoon, running }: Load): Sizing {
  const tasks = ready + dueSoon + running;
  const need: Wish = {
    replicas: Math.ceil(tasks / tasksPerReplica),
    reason: "QueueDepth",
    message: `One pod for every ${tasksPerReplica} of ${counted(tasks, "task")} waiting or running.`,
  };
  return { need, keep: need };
}

/** Whatever the policy, the pool is awake while it has anything to do. */
function atLeastOne({ load, memory, observation, now }: Situation): Wish {
  const { ready, running, dueSoon, notDue, held } = load;
  const one = (reason: Wish["reason"], message: string): Wish => ({ replicas: 1, reason, message });
  if (ready > 0) return one("Backlog", `Awake for ${counted(ready, "waiting task")}.`);
  if (running > 0) return one("Running", `Running ${counted(running, "task")}.`);
  if (dueSoon > 0) return one("Scheduled", `Awake for ${counted(dueSoon, "scheduled task")} about to fall due.`);
  if (notDue > 0) return one("Scheduled", `Awake to park about ${counted(notDue, "task")} for later.`);
  if (held > 0) return one("Scheduled", `Awake for ${counted(held, "task")} that workers hold.`);
  return memory.activeAt === now && observation.replicas > 0 ? one("Arrivals", "Awake: tasks have just run.") : IDLE;
}

/** Draining a pod that has only long tasks left would free nothing, and would put a deadline on them. */
function busyPods({ observation, load, memory, now }: Situation): Wish {
  let long = 0;
  for (const pod of observation.pods) {
    if (pod.phase !== "ready" || !freshReport(pod, now)?.active) continue;
    if (now - (memory.pods.get(pod.name)?.startedTaskAt ?? now) >= LONG_TASK_MS) long++;
  }
  return {
    replicas: Math.min(observation.replicas, long + load.silentPods),
    reason: "Running",
    message:
      load.silentPods > 0
        ? `Counting ${counted(load.silentPods, "pod")} as busy, for want of a heartbeat.`
        : `Keeping ${counted(long, "pod")} for long tasks that still run.`,
  };
}

function withinLimits(wish: Wish, { minReplicas, maxReplicas }: Policy): Wish {
  if (wish.replicas > maxReplicas) {
    const message = `Held at maxReplicas (${maxReplicas}), short of ${wish.replicas}. ${wish.message}`;
    return { replicas: maxReplicas, reason: "MaxReplicas", message };
  }
  if (wish.replicas >= minReplicas) return wish;
  return {
    replicas: minReplicas,
    reason: "MinReplicas",
    message: `Held at minReplicas (${minReplicas}). ${wish.message}`,
  };
}
