import { type Command, Option } from "commander";
import type { SimulateOptions } from "../../operator/simulator/simulate.ts";

export function register(program: Command): void {
  program
    .command("simulate")
    .description("Show what a pool would cost and how long its tasks would wait, beside KEDA")
    .argument("<pool.yaml>", "a file with a CeleryWorkerPool")
    .requiredOption("--trace <csv>", "a CSV file of time and arrivals")
    .requiredOption("--task-seconds <seconds>", "how long a task runs, on average")
    .option("--pod-start <seconds>", "how long a pod takes to be ready", "5")
    .option("--sigma <number>", "the spread of the log-normal run times; 0 makes them equal (default: 0.5)")
    .option("--seed <number>", "draws other run times (default: 1)")
    .option("--column <heading>", "the column of arrivals, if the trace has several")
    .addOption(
      new Option("--values <kind>", "tasks in the row, tasks a second, or a counter (default: by the heading)").choices(
        ["count", "rate", "total"],
      ),
    )
    .option("--bin <duration>", "the time that one row covers (default: the gap between rows)")
    .option("--name <pool>", "the pool, if the file has several")
    .option("--chart <file>", "where to write the chart (default: POOL-simulation.html)")
    .option("--no-chart", "write no chart")
    .option("--json", "print the results as JSON")
    .addHelpText("after", "\nExample:\n  celery-pool simulate pool.yaml --trace arrivals.csv --task-seconds 4")
    .action(async (path: string, options: SimulateOptions) => {
      const { simulate } = await import("../../operator/simulator/simulate.ts");
      const result = simulate(path, options, (setting) => {
        if (!options.json) console.log(setting.join("\n"));
        if (process.stderr.isTTY) console.error("Replaying, and tuning KEDA for this trace...");
      });
      console.log(result);
    });
}
