import { parseArgs } from "node:util";
import { CeleryError } from "../../celery/errors.ts";
import { DEFAULT_SCALE_DOWN_DELAY_SECONDS, DEFAULT_TARGET_WAIT_SECONDS } from "../../operator/scaling/policy.ts";
import { type Comparison, compare } from "../../operator/simulator/comparison.ts";
import type { Outcome } from "../../operator/simulator/replay.ts";
import { alignColumns, whole } from "../../operator/simulator/summary.ts";
import { standing } from "../../operator/simulator/tuning.ts";
import { generateWorkload } from "../../operator/simulator/workload.ts";
import { type Case, mainCases, otherCases } from "./workloads.ts";

const USAGE = `Usage: npm run bench:scaling -- TRACES_FOLDER [--seed N] [--exhaustive] [--main-only]
docs/scaling.md says which files the folder holds, and where they come from.`;

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    seed: { type: "string", default: "1" },
    exhaustive: { type: "boolean" },
    "main-only": { type: "boolean" },
  },
});

function run({ bins, taskSeconds, podStartSeconds = 5, concurrency = 4 }: Case): Comparison {
  return compare({
    policy: {
      minReplicas: 0,
      maxReplicas: 100,
      concurrency,
      target: { kind: "wait", seconds: DEFAULT_TARGET_WAIT_SECONDS },
      scaleDownDelaySeconds: DEFAULT_SCALE_DOWN_DELAY_SECONDS,
      suspend: false,
    },
    workload: generateWorkload(bins, { taskSeconds, seed: Number(flags.seed) }),
    podStartSeconds,
    broker: "redis",
    exhaustive: flags.exhaustive,
  });
}

/** Prints a table, and returns each case's outcomes. */
function report(cases: Case[]): { ours: Outcome; standard: Outcome; tuned: Outcome }[] {
  const cell = ({ p95WaitSeconds, podSeconds }: Outcome) => `${p95WaitSeconds.toFixed(1)} s / ${whole(podSeconds)}`;
  const rows = [["p95 wait / pod-seconds", "celery-pool", "keda-default", "keda-tuned", "floor", "changes", "tried"]];
  const results = cases.map((each) => {
    const { contenders, floorPodSeconds, trials } = run(each);
    const [{ outcome: ours }, { outcome: standard }, { outcome: tuned }] = contenders;
    const counts = [floorPodSeconds, ours.changes, trials.length].map(whole);
    rows.push([each.name, ...[ours, standard, tuned].map(cell), ...counts]);
    return { ours, standard, tuned };
  });
  console.log(`${alignColumns(rows)}\n`);
  return results;
}

function main(folder: string): boolean {
  const results = report(mainCases(folder));
  const wait = Math.max(...results.map(({ ours, standard }) => ours.p95WaitSeconds / standard.p95WaitSeconds));
  const product = results.reduce((all, { ours, standard }) => (all * ours.podSeconds) / standard.podSeconds, 1);
  const cost = product ** (1 / results.length);
  const closest = Math.min(...results.map(({ ours, tuned }) => standing(tuned, ours)));
  console.log(`Our p95 wait over default KEDA's, at worst: ${wait.toFixed(3)} (target: 1/3 or less)`);
  console.log(`Our pod-seconds over default KEDA's, geometric mean: ${cost.toFixed(3)} (target: 1/3 or less)`);
  console.log(`Tuned KEDA over us in the worse of wait and cost, at best: ${closest.toFixed(3)} (target: over 0.95)\n`);
  if (!flags["main-only"]) report(otherCases(folder));
  console.log("Traces: Microsoft Azure and Patel et al., ISCA 2024 (CC BY 4.0); Mooncake, FAST 2025 (Apache-2.0).");
  return wait <= 1 / 3 && cost <= 1 / 3 && closest > 0.95;
}

try {
  if (positionals[0] === undefined) throw new CeleryError("No folder of traces is given.");
  process.exitCode = main(positionals[0]) ? 0 : 1;
} catch (error) {
  if (!(error instanceof CeleryError)) throw error;
  console.error(`${error.message}\n${USAGE}`);
  process.exitCode = 2;
}
