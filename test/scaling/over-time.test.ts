import { describe, expect, test } from "vitest";
import { batches, poissonBins } from "../../bench/scaling/shapes.ts";
import { learnedFrom, type Memory } from "../../operator/scaling/memory.ts";
import { generateWorkload } from "../../operator/simulator/workload.ts";
import { play, policyWith } from "./support.ts";

const steady = (seconds: number, rate: number) => poissonBins(seconds, () => rate);

describe.each(["leases", "heartbeats", "python"] as const)("seeing %s", (sight) => {
  const run = play(generateWorkload(steady(1800, 10), { taskSeconds: 3 }), policyWith(), { sight, podStartSeconds: 8 });
  const learnedAt = (second: number) => learnedFrom(run.decisions[second]?.memory as Memory);

  test("it learns the arrival rate, the task time and the pod start time", () => {
    const { arrivalsPerSecond = 0, taskSeconds = 0, podStartSeconds } = learnedAt(1500);
    expect(Math.abs(arrivalsPerSecond / 10 - 1)).toBeLessThan(0.15);
    expect(Math.abs(taskSeconds / 3 - 1)).toBeLessThan(0.15);
    expect(podStartSeconds).toBe(8);
  });

  test("steady load gets a steady count, a little above the 7.5 pods that it fills", () => {
    const settled = run.counts.slice(120, 1800);
    expect(settled.filter((count, index) => index > 0 && count !== settled[index - 1]).length).toBeLessThan(28);
    expect(Math.min(...settled)).toBeGreaterThanOrEqual(8);
    expect(Math.max(...settled)).toBeLessThanOrEqual(11);
    expect(run.p95WaitSeconds).toBeLessThan(3);
  });

  test("it sleeps soon after the last task, and then its record stands still", () => {
    expect(run.counts[1835]).toBe(0);
    expect(learnedAt(1835)).toEqual(learnedAt(2300));
    expect(learnedAt(2300)).toMatchObject({ arrivalsPerSecond: 0, taskSeconds: expect.any(Number) });
  });
});

test("it follows tasks that turn ten times slower, with no new setting", () => {
  const run = play(generateWorkload(steady(1200, 5), { taskSeconds: (at) => (at < 600 ? 1 : 10) }));
  expect(run.counts[590]).toBeLessThanOrEqual(3);
  expect(run.counts[660]).toBeGreaterThanOrEqual(12);
  expect(run.p95WaitSeconds).toBeLessThan(5);
});

test.each(["leases", "python"] as const)(
  "slow tasks straight after a flood of quick ones get pods, seeing %s",
  (sight) => {
    const bins = [
      { start: 0, seconds: 60, count: 60_000 },
      { start: 61, seconds: 1, count: 100 },
    ];
    const run = play(generateWorkload(bins, { taskSeconds: (at) => (at < 61 ? 0.001 : 60) }), policyWith(), { sight });
    expect(run.counts[60]).toBeLessThan(10);
    expect(run.counts[80]).toBeGreaterThan(20);
    expect(run.maxWaitSeconds).toBeLessThan(45);
  },
);

test("a second batch of quick tasks is sized from what the first taught, after a sleep", () => {
  const run = play(generateWorkload(batches(1000, 300, 2), { taskSeconds: 0.02 }));
  expect(run.counts[299]).toBe(0);
  expect(Math.max(...run.counts.slice(300))).toBeLessThanOrEqual(3);
  expect(run.maxWaitSeconds).toBeLessThan(10);
});

test.each([20, 60, 300])("batches are cleared within a targetWait of %i s, and not much sooner", (seconds) => {
  const workload = generateWorkload(batches(1000, 900, 3), { taskSeconds: 1 });
  const { maxWaitSeconds } = play(workload, policyWith({ target: { kind: "wait", seconds } }));
  expect(maxWaitSeconds).toBeLessThanOrEqual(seconds);
  expect(maxWaitSeconds).toBeGreaterThan(seconds / 3);
});

test("pods that take a minute to start are not ordered again and again meanwhile", () => {
  const run = play(generateWorkload(steady(600, 5), { taskSeconds: 4 }), policyWith(), { podStartSeconds: 60 });
  expect(run.peakPods).toBeLessThan(25);
});

test("a slow start does not use up the scale-down delay", () => {
  const { counts } = play(generateWorkload(batches(200, 1, 1), { taskSeconds: 1 }), policyWith(), {
    podStartSeconds: 20,
  });
  expect(counts[33]).toBe(counts[10]);
  expect(counts[45]).toBe(0);
});

test("it sleeps while tasks are parked, and is up before they fall due", () => {
  const workload = generateWorkload(batches(40, 1, 1), { taskSeconds: 1 });
  const run = play({ ...workload, dueAt: workload.sentAt.map(() => 300) });
  expect(run.counts[200]).toBe(0);
  expect(run.decisions[292]).toMatchObject({ reason: "Scheduled" });
  expect(run.meanWaitSeconds).toBeLessThan(5);
});
