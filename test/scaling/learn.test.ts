import { describe, expect, test } from "vitest";
import { podReport } from "../../operator/loop/heartbeat-book.ts";
import { learnedFrom } from "../../operator/scaling/memory.ts";
import type { PodReading, PodReport } from "../../operator/scaling/observation.ts";
import { policyWith, readyPods, seen, watch } from "./support.ts";

const NO_FIGURES = { slots: 4, held: 0, finished: 0, busySeconds: 0, parked: 0, draining: false };
const podWith = (report: PodReport): PodReading[] => [{ name: "pod", phase: "ready", report: podReport([report], 4) }];
const learnedBy = (...run: Parameters<typeof watch>) => watch(...run).map(({ memory }) => learnedFrom(memory));

describe("a forged heartbeat", () => {
  /** Four slots, full of tasks that take two seconds. */
  function honest(at: number): PodReport {
    const finished = 2 * (at / 1000);
    const figures = { ...NO_FIGURES, held: 4, finished, busySeconds: 2 * finished };
    return { at, active: 4, processed: finished + 4, figures };
  }

  test.each(["processed", "finished", "busySeconds", "parked"])("with a huge %s is soon forgotten", (key) => {
    const decisions = watch(360, (now) => {
      const report = honest(now);
      if (now === 30_000) Object.assign(key === "processed" ? report : report.figures, { [key]: 1e300 });
      return seen({}, podWith(report));
    });
    const { memory } = decisions[359];
    expect(learnedFrom(memory).taskSeconds).toBeCloseTo(2, 0);
    expect(learnedFrom(memory).arrivalsPerSecond).toBeCloseTo(2, 0);
    expect(memory.claims.parked).toBeLessThan(1);
  });

  test.each([1, 1e-300])("cannot teach an idle pool that %d tasks took years", (finished) => {
    const learned = learnedBy(30, (at) => {
      const figures = at < 20_000 ? NO_FIGURES : { ...NO_FIGURES, finished, busySeconds: 1e9 };
      return seen({}, podWith({ at, active: 0, processed: 0, figures }));
    });
    expect(learned[29].taskSeconds).toBeLessThan(15);
  });

  test("cannot hold any number of tasks", () => {
    const [{ report }] = podWith({ at: 0, active: 0, processed: 0, figures: { ...NO_FIGURES, held: 1e300 } });
    expect(report?.figures?.held).toBe(10_004);
  });
});

test.each([0, 590])("a task of ten minutes is believed, when first seen after %i s", (unseen) => {
  const learned = learnedBy(610 - unseen, (at) => {
    const ended = at / 1000 + unseen >= 600;
    const figures = ended ? { ...NO_FIGURES, finished: 1, busySeconds: 600 } : NO_FIGURES;
    return seen({}, podWith({ at, active: ended ? 0 : 1, processed: 1, figures }));
  });
  expect(learned.at(-1)?.taskSeconds).toBe(600);
});

describe("the pod start time", () => {
  const starting = (name: string, ready: boolean): PodReading => ({
    name,
    phase: ready ? "ready" : "starting",
    report: undefined,
  });

  test.each([
    [undefined, 60],
    [5, 30],
  ])("was %s, and stays within %i s after ten pods were stuck for an hour", (podStartSeconds, most) => {
    const pods = (now: number) =>
      Array.from({ length: 10 }, (_, index) => starting(`pod-${index}`, now / 1000 > 3600 + index));
    const learned = learnedBy(3620, (now) => seen({}, now === 0 ? [] : pods(now)), policyWith(), {
      version: 1,
      podStartSeconds,
    });
    expect(learned.at(-1)?.podStartSeconds).toBeLessThanOrEqual(most);
  });

  test("still rises to five minutes, if every pod takes that", () => {
    const observe = (now: number) => seen({}, [starting(`pod-${Math.floor(now / 310_000)}`, now % 310_000 >= 299_000)]);
    expect(learnedBy(20 * 310, observe).at(-1)?.podStartSeconds).toBe(300);
  });
});

test.each([
  ["a long scaleDownDelay", 0, 3600],
  ["a long task", 1, 15],
])("the arrival rate reaches zero within minutes, while %s keeps the pool up", (_, active, scaleDownDelaySeconds) => {
  const observe = (now: number) => seen({}, readyPods(now, [now < 60_000 ? 2 : active], Math.min(now, 60_000) / 100));
  const decisions = watch(900, observe, policyWith({ scaleDownDelaySeconds }));
  const said = decisions.map(({ memory, message }) => [learnedFrom(memory).arrivalsPerSecond, message]);
  expect(said[59][0]).toBeGreaterThan(5);
  expect(said[480][0]).toBe(0);
  expect(said[899]).toEqual(said[480]);
});
