import type { Command } from "commander";
import type { DevOptions } from "../../operator/local/dev.ts";

const HELP = `
The broker, the result backend and the keys come from Secrets in the same file, or else
from the environment. With no broker anywhere, a private Redis and a throwaway key are made.

Example:
  celery-pool dev pool.yaml`;

export function register(program: Command): void {
  program
    .command("dev")
    .description("Run a pool here, scaled by the operator's loop, with local processes for pods")
    .argument("<pool.yaml>", "a file with a CeleryWorkerPool")
    .option("-b, --broker <url>", "use this broker instead of the pool's")
    .option("--result-backend <url>", "use this result backend instead of the pool's")
    .option("--app <module>", "the task module (default: worker.app, beside the manifest)")
    .option("--name <pool>", "the pool, if the file has several")
    .option("--json", "print one JSON object for each thing that happens")
    .addHelpText("after", HELP)
    .action(async (path: string, options: DevOptions) => {
      const { runDev } = await import("../../operator/local/dev.ts");
      await runDev(path, options, process.argv[1] as string);
    });
}
