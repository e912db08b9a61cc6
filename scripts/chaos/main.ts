import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Command, Option } from "commander";
import { wholeNumber } from "../../cli/flags.ts";
import { FULL, planRounds, SHORT } from "./plan.ts";
import { breaches, figures } from "./report.ts";
import { runChaos } from "./run.ts";
import type { BrokerName } from "./stage.ts";

const BROKERS: BrokerName[] = ["redis", "rabbitmq"];

const { broker, short, seed, keep } = new Command("npm run chaos --")
  .description("Send signed tasks through workers and brokers that are killed, frozen and cut off, and count the lost")
  .addOption(new Option("--broker <name>", "only this one").choices(BROKERS))
  .option("--short", `${SHORT.tasks} tasks in place of ${FULL.tasks}, and fewer faults`)
  .option("--seed <number>", "chooses the tasks and the faults", wholeNumber(0, 999_999_999), 1)
  .option("--keep", "keep the workers' logs even if the run passes")
  .parse()
  .opts<{ broker?: BrokerName; short?: true; seed: number; keep?: true }>();

const rounds = planRounds(short ? SHORT : FULL, seed);
for (const name of broker ? [broker] : BROKERS) {
  const dir = mkdtempSync(join(tmpdir(), `celery-pool-chaos-${name}-`));
  console.log(`Chaos on ${name}, seed ${seed}`);
  const outcome = await runChaos(name, rounds, dir);
  for (const [label, value] of figures(outcome)) console.log(`${label.padEnd(28)}${value}`);
  const broken = breaches(outcome);
  if (broken.length === 0) {
    console.log(`Passed on ${name}: 0 lost\n`);
    if (keep) console.log(`The workers' logs are in ${dir}\n`);
    else rmSync(dir, { recursive: true });
  } else {
    console.log(`Failed on ${name}: ${broken.join("; ")}. The workers' logs are in ${dir}\n`);
    process.exitCode = 1;
  }
}
