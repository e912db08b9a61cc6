import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { decide } from "../../operator/scaling/decide.ts";
import { learnedFrom, learnedSchema, restoreMemory } from "../../operator/scaling/memory.ts";
import type { Observation } from "../../operator/scaling/observation.ts";
import { policyWith, readyPods, seen, watch } from "./support.ts";

const policy = policyWith();
const once = (observation: Observation, stored?: unknown, chosen = policy) =>
  decide(chosen, observation, restoreMemory(stored), 0);

describe("from zero", () => {
  test("an empty pool sleeps, and one task wakes one pod", () => {
    expect(once(seen({}))).toMatchObject({ replicas: 0, reason: "Idle" });
    expect(once(seen({ ready: 1 }))).toMatchObject({ replicas: 1, reason: "Backlog" });
  });

  test("the same backlog gets pods in proportion to the stored task time, in one step", () => {
    const pods = (taskSeconds: number) => once(seen({ ready: 240 }), { version: 1, taskSeconds }).replicas;
    expect([0.01, 0.5, 2].map(pods)).toEqual([1, 10, 40]);
  });

  test("with nothing learned it assumes a task time, and says so", () => {
    expect(once(seen({ ready: 240 }))).toMatchObject({ replicas: 20, message: expect.stringContaining("assumed 1 s") });
  });

  test("it adds no pod that would get no task, however long tasks are", () => {
    expect(once(seen({ ready: 9 }), { version: 1, taskSeconds: 3600 }).replicas).toBe(3);
  });

  test("a pile of future tasks gets one pod to park it, and none once parked", () => {
    expect(once(seen({ ready: 200_000, notDue: 200_000 }))).toMatchObject({ replicas: 1, reason: "Scheduled" });
    expect(once(seen({ scheduled: 200_000 })).replicas).toBe(0);
  });

  test("where only workers can tell that a pile is not due, it gets no second pod while they park it", () => {
    const decisions = watch(30, (now) => {
      const parked = Math.max(0, now - 5000);
      const figures = { slots: 4, held: 0, finished: 0, busySeconds: 0, parked, draining: false };
      const report = now < 5000 ? undefined : { at: now, active: 0, processed: 0, figures };
      const pods =
        now === 0 ? [] : [{ name: "pod", phase: report ? ("ready" as const) : ("starting" as const), report }];
      return seen({ ready: 200_000 - parked, notDue: parked === 0 ? 200_000 : 0 }, pods);
    });
    expect(new Set(decisions.map(({ replicas }) => replicas))).toEqual(new Set([1]));
  });

  test.each([null, "text", { version: 2, taskSeconds: 100 }, { version: 1, taskSeconds: -1 }])(
    "a stored record of %j is passed over",
    (stored) => expect(once(seen({ ready: 240 }), stored).replicas).toBe(20),
  );
});

describe("what holds the count", () => {
  test("the limits, which the message names along with the wish", () => {
    const top = once(seen({ ready: 240 }), undefined, policyWith({ maxReplicas: 5 }));
    expect(top).toMatchObject({ replicas: 5, reason: "MaxReplicas", message: expect.stringContaining("short of 20") });
    const counts = watch(40, (now) => seen({}, readyPods(now, [0, 0])), policyWith({ minReplicas: 2 }));
    expect(new Set(counts.map(({ replicas }) => replicas))).toEqual(new Set([2]));
    expect(counts.at(-1)?.reason).toBe("MinReplicas");
  });

  test("scaleDownDelay, also in a process that has just taken over, with the time that it ends", () => {
    const decisions = watch(17, (now) => seen({}, readyPods(now, [0, 0, 0])));
    expect(decisions[14]).toMatchObject({ replicas: 3, reason: "ScaleDownDelay" });
    expect(decisions[14]?.message).toContain("until 00:00:15 UTC");
    expect(decisions[15]?.replicas).toBe(0);
  });

  test("a long scaleDownDelay, and not the fading arrival rate, once the work has stopped", () => {
    const observe = (now: number) => seen({}, readyPods(now, [now < 20_000 ? 2 : 0], Math.min(now, 20_000) / 500));
    const decisions = watch(120, observe, policyWith({ scaleDownDelaySeconds: 600 }));
    expect(decisions[15]?.reason).toBe("Arrivals");
    expect(new Set(decisions.slice(35).map(({ reason }) => reason))).toEqual(new Set(["ScaleDownDelay"]));
  });

  test("a failed reading, and the delay starts afresh after it", () => {
    const decisions = watch(80, (now) => {
      const observation = seen({}, readyPods(now, [0, 0]));
      return now > 5000 && now < 60_000 ? { ...observation, queue: undefined } : observation;
    });
    expect(decisions[59]).toMatchObject({ replicas: 2, reason: "ReadingFailed" });
    expect([decisions[70]?.replicas, decisions[75]?.replicas]).toEqual([2, 0]);
  });

  test("suspend, even outside the limits", () => {
    const suspended = policyWith({ suspend: true, minReplicas: 3 });
    expect(once(seen({ ready: 500 }), undefined, suspended)).toMatchObject({ replicas: 0, reason: "Suspended" });
  });

  test.each<[string, number, (now: number) => Observation]>([
    ["one long task", 1, (now) => seen({}, readyPods(now, [1, 0, 0]))],
    ["long tasks in three pods", 3, (now) => seen({ leased: 3 }, readyPods(now, [1, 1, 1, 0]))],
    ["pods that are silent", 2, (now) => seen({}, readyPods(now, [undefined, undefined, 0]))],
    ["pods whose last report is old", 2, () => seen({}, readyPods(0, [0, 0]))],
    ["tasks that end between two readings", 1, (now) => seen({}, readyPods(now, [0], now / 2000))],
    ["tasks that a Python worker holds", 1, (now) => ({ ...seen({}, readyPods(now, [0, 0])), held: 5000 })],
  ])("%s: %i left after ten minutes", (_, replicas, observe) => {
    expect(watch(600, observe).at(-1)?.replicas).toBe(replicas);
  });
});

test("silent pods grow on depth, and no further", () => {
  const silent = (count: number) => readyPods(0, Array(count).fill(undefined));
  let replicas = 1;
  const decisions: number[] = [];
  let memory = restoreMemory();
  for (let now = 0; now < 300_000; now += 1000) {
    ({ replicas, memory } = decide(policy, seen({ ready: 200 }, silent(replicas)), memory, now));
    decisions.push(replicas);
  }
  expect(decisions[0]).toBeGreaterThan(10);
  expect(decisions.at(-1)).toBe(decisions[0]);
});

test("it stops growing when idle pods take none of the waiting work", () => {
  const last = watch(30, (now) => seen({ ready: 500 + now }, readyPods(now, [0, 0]))).at(-1);
  expect(last).toMatchObject({ replicas: 2, reason: "Stalled" });
});

test("it grows for pods that are short of CPU, whose slots look free", () => {
  const observe = (now: number) => seen({ ready: 400 }, readyPods(now, [0], now / 200));
  expect(watch(30, observe, policy, { version: 1, taskSeconds: 0.01 }).at(-1)?.replicas).toBeGreaterThan(10);
});

test("tasksPerReplica counts ready, running and nearly due tasks", () => {
  const depth = policyWith({ target: { kind: "depth", tasksPerReplica: 20 } });
  const decision = once(seen({ ready: 30, leased: 8, dueSoon: 3, scheduled: 900 }), undefined, depth);
  expect(decision).toMatchObject({ replicas: 3, reason: "QueueDepth", running: 8 });
});

test("any run of observations gives a count within the limits, a record that can be stored, and no change to its input", () => {
  const count = fc.oneof(fc.nat(5), fc.nat(), fc.constant(Number.MAX_SAFE_INTEGER));
  const maybe = <T>(value: fc.Arbitrary<T>) => fc.option(value, { nil: undefined });
  const figures = fc.record({
    slots: count,
    held: count,
    finished: count,
    busySeconds: count,
    parked: count,
    draining: fc.boolean(),
  });
  const pod = fc.record({
    name: fc.constantFrom("a", "b", "c"),
    phase: fc.constantFrom("starting", "ready", "draining"),
    report: maybe(fc.record({ at: fc.nat(60_000), active: count, processed: count, figures: maybe(figures) })),
  });
  const queue = fc.record({
    ready: count,
    scheduled: count,
    dueSoon: count,
    notDue: maybe(count),
    leased: maybe(count),
  });
  const observation = fc.record({ replicas: fc.nat(30), queue: maybe(queue), pods: fc.array(pod, { maxLength: 3 }) });
  const limited = policyWith({ minReplicas: 1, maxReplicas: 20 });
  const property = fc.property(fc.array(fc.tuple(observation, fc.nat(60_000))), (steps) => {
    let memory = restoreMemory();
    for (const [seenNow, now] of steps) {
      const before = JSON.stringify([seenNow, memory, [...memory.pods]]);
      const decision = decide(limited, seenNow, memory, now);
      expect(JSON.stringify([seenNow, memory, [...memory.pods]])).toBe(before);
      expect(Number.isInteger(decision.replicas) && decision.replicas >= 1 && decision.replicas <= 20).toBe(true);
      expect(decision.message).not.toMatch(/NaN|Infinity|undefined/);
      learnedSchema.parse(learnedFrom(decision.memory));
      memory = decision.memory;
    }
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
