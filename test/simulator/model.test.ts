import { expect, test } from "vitest";
import { batches, exampleHour, onAndOff, poissonBins } from "../../bench/scaling/shapes.ts";
import { compare } from "../../operator/simulator/comparison.ts";
import { defaultKeda, type KedaSettings, kedaAutoscaler } from "../../operator/simulator/keda.ts";
import { replay } from "../../operator/simulator/replay.ts";
import { readTrace } from "../../operator/simulator/trace.ts";
import { standing } from "../../operator/simulator/tuning.ts";
import { generateWorkload, totalWork } from "../../operator/simulator/workload.ts";
import { policyWith } from "../scaling/support.ts";

const options = { concurrency: 4, podStartSeconds: 5 };

test("one fixed slot gives the mean wait that queueing theory predicts", () => {
  const workload = generateWorkload(
    poissonBins(100_000, () => 0.6, 10),
    { taskSeconds: 1 },
  );
  const { meanWaitSeconds } = replay(workload, { concurrency: 1, podStartSeconds: 0 }, { minReplicas: 1, tick() {} });
  // Pollaczek-Khinchine, with the second moment of a log-normal of mean 1 and sigma 0.5.
  expect(meanWaitSeconds).toBeCloseTo((0.6 * Math.exp(0.25)) / (2 * (1 - 0.6)), 1);
  expect(totalWork(workload) / workload.sentAt.length).toBeCloseTo(1, 1);
});

test("a pod is paid for while it starts and while it drains, and its task is not cut short", () => {
  const workload = { sentAt: Float64Array.of(0), runSeconds: Float64Array.of(20.5) };
  const outcome = replay(workload, options, {
    minReplicas: 0,
    tick: (cluster) => cluster.scale(cluster.now < 10 ? 1 : 0),
  });
  expect(outcome).toMatchObject({ maxWaitSeconds: 5, podSeconds: 25.5, peakPods: 1, changes: 2 });
});

function kedaSteps(changes: Partial<KedaSettings>) {
  const steps: [second: number, pods: number][] = [];
  const autoscaler = kedaAutoscaler({ ...defaultKeda(0, 100, "redis"), ...changes });
  replay(generateWorkload(batches(2000, 1, 1), { taskSeconds: 4 }), options, autoscaler, ({ now, pods }) => {
    if (pods.length !== (steps.at(-1)?.[1] ?? 0)) steps.push([now, pods.length]);
  });
  return steps;
}

test("default KEDA wakes one pod at its poll, doubles every 15 s, and holds on for five minutes", () => {
  const steps = kedaSteps({});
  expect(steps.map(([, pods]) => pods)).toEqual([1, 4, 8, 16, 32, 64, 100, 64, 1, 0]);
  expect(steps.slice(0, 4).map(([second]) => second)).toEqual([15, 22, 37, 52]);
  expect(steps[7]?.[0]).toBeGreaterThan(360);
});

test("tuned KEDA still stops at one pod until the HPA's next turn", () => {
  const steps = kedaSteps({ pollingSeconds: 1, downWindowSeconds: 0, countsRunning: true });
  expect(steps.slice(0, 2)).toEqual([
    [1, 1],
    [7, 100],
  ]);
});

test.each([
  ["batches", batches(2000, 900, 2)],
  ["on and off", onAndOff(1200)],
  ["the example's hour", exampleHour()],
])("on %s we wait and pay far less than default KEDA, and no tuned setting beats us on both", (_, bins) => {
  const workload = generateWorkload(bins, { taskSeconds: 4 });
  const { contenders, trials, floorPodSeconds } = compare({
    policy: policyWith(),
    workload,
    podStartSeconds: 5,
    broker: "redis",
  });
  const [{ outcome: ours }, { outcome: standard }, { outcome: tuned }] = contenders;
  expect(ours.p95WaitSeconds).toBeLessThan(0.4 * standard.p95WaitSeconds);
  expect(ours.podSeconds).toBeLessThan(standard.podSeconds / 3);
  expect(ours.podSeconds).toBeGreaterThan(floorPodSeconds);
  expect(standing(tuned, ours)).toBe(Math.min(...trials.map(({ outcome }) => standing(outcome, ours))));
  expect(standing(tuned, ours)).toBeGreaterThan(0.95);
});

test("the example trace is the generated one", () => {
  expect(readTrace("examples/simulation/arrivals.csv").bins).toEqual(exampleHour());
});
