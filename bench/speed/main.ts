import { mkdirSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { join } from "node:path";
import { Command } from "commander";
import { ConfigError } from "../../celery/errors.ts";
import { wholeNumber } from "../../cli/flags.ts";
import { throughputChart } from "./chart.ts";
import { type Figure, figuresTable, GROUP_TITLES, rounded } from "./figures.ts";
import { FOOTPRINT } from "./footprint.ts";
import { Stage } from "./stage.ts";
import { targetsTable } from "./targets.ts";
import { THROUGHPUT } from "./throughput.ts";
import { TIMINGS } from "./timings.ts";
import type { Trial } from "./trial.ts";

const flags = new Command("npm run bench --")
  .description("Measure celery-pool beside its peers. It needs Linux, Go, and a machine that is doing nothing else.")
  .option("--only <pattern>", `run the trials whose "group: name" fits; groups: ${Object.keys(GROUP_TITLES)}`, ".")
  .option("--repeats <n>", "runs of each trial", wholeNumber(1, 100), 5)
  .option("--percent <n>", "do this share of the work, for a quick look", wholeNumber(1, 100), 100)
  .option("--out <dir>", "where to write the figures and the chart", "bench/results")
  .parse()
  .opts<{ only: string; repeats: number; percent: number; out: string }>();

async function measure(trials: Trial[]): Promise<Figure[]> {
  const figures = new Map<string, Figure>();
  const stage = await Stage.open();
  try {
    // Interleaved, so that a slow minute of the machine's falls on everyone.
    for (let repeat = 1; repeat <= flags.repeats; repeat++) {
      for (const { group, name, run } of trials.filter(({ once }) => repeat === 1 || !once)) {
        await stage.clear();
        for (const [unit, value] of Object.entries(await run(stage, flags.percent / 100))) {
          const figure = figures.get(group + name + unit) ?? { group, name, unit, runs: [] };
          figures.set(group + name + unit, figure);
          figure.runs.push(value);
          console.error(`${repeat}/${flags.repeats}  ${group}: ${name}  ${rounded(value)} ${unit}`);
        }
      }
    }
  } finally {
    await stage.close();
  }
  return [...figures.values()];
}

try {
  const only = new RegExp(flags.only);
  const trials = [...THROUGHPUT, ...TIMINGS, ...FOOTPRINT].filter(({ group, name }) => only.test(`${group}: ${name}`));
  if (trials.length === 0) throw new ConfigError("No trial fits --only; see --help for the groups");
  const figures = await measure(trials);
  const machine = `${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.versions.node}`;
  mkdirSync(flags.out, { recursive: true });
  writeFileSync(join(flags.out, "speed.json"), JSON.stringify({ machine, figures }));
  writeFileSync(join(flags.out, "speed.svg"), throughputChart(figures));
  console.log(`\n${machine}\n\n${figuresTable(figures)}\n\n${targetsTable(figures)}\n\nChart: ${flags.out}/speed.svg`);
} catch (error) {
  if (!(error instanceof ConfigError || error instanceof SyntaxError)) throw error;
  console.error(error.message);
  process.exitCode = 2;
}
