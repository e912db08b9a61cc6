import { type Decision, decide } from "../scaling/decide.ts";
import { type Memory, restoreMemory } from "../scaling/memory.ts";
import type { Policy } from "../scaling/policy.ts";
import type { Fleet } from "./fleet.ts";
import type { Observer, Sighting } from "./observer.ts";

/** One pass of the loop, for whoever reports on it. */
export interface Pass {
  sighting: Sighting;
  decision: Decision;
  /** What the fleet threw, if it could not follow the decision. */
  applyError: unknown;
  seconds: number;
}

/** A pool's work as its user is told it, wherever the tasks are. Undefined when the broker cannot be read. */
export function queueCounts(
  { observation: { queue }, inWorkers, quarantined }: Sighting,
  { running }: Decision,
): Record<"ready" | "running" | "scheduled" | "quarantined", number> | undefined {
  if (queue === undefined) return undefined;
  const { reserved = 0, scheduled = 0 } = inWorkers ?? {};
  const { notDue = 0 } = queue;
  return {
    ready: queue.ready - notDue + reserved,
    running: Math.round(running),
    scheduled: queue.scheduled + notDue + scheduled,
    quarantined,
  };
}

/** What one pass works with. It is asked for afresh each time, so any part may change between passes. */
export interface Subject {
  policy: Policy;
  fleet: Fleet;
  observer: Observer;
  report(pass: Pass): void | Promise<void>;
}

/** A pool's way through the operator, and through `dev`. Call `pass` once a second, with `everySecond`. */
export class PoolLoop {
  #memory: Memory;

  /** `learned` is what the pool's status holds, if it has one. */
  constructor(learned?: unknown) {
    this.#memory = restoreMemory(learned);
  }

  async pass({ policy, fleet, observer, report }: Subject): Promise<void> {
    const began = performance.now();

    const sighting = await observer.observe(fleet, policy.concurrency);

    const decision = decide(policy, sighting.observation, this.#memory, Date.now());
    this.#memory = decision.memory;

    const applyError = await fleet.apply({ replicas: decision.replicas, pods: sighting.pods }).catch((error) => error);

    await report({ sighting, decision, applyError, seconds: (performance.now() - began) / 1000 });
  }
}
