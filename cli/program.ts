import { Command, CommanderError } from "commander";
import { CeleryError, ConfigError } from "../celery/errors.ts";
import { VERSION } from "../celery/version.ts";
import * as call from "./commands/call.ts";
import * as control from "./commands/control.ts";
import * as dev from "./commands/dev.ts";
import * as handBack from "./commands/hand-back.ts";
import * as init from "./commands/init.ts";
import * as inspect from "./commands/inspect.ts";
import * as keygen from "./commands/keygen.ts";
import * as operator from "./commands/operator.ts";
import * as quarantine from "./commands/quarantine.ts";
import * as queues from "./commands/queues.ts";
import * as result from "./commands/result.ts";
import * as simulate from "./commands/simulate.ts";
import * as status from "./commands/status.ts";
import * as worker from "./commands/worker.ts";
import { plain } from "./output.ts";

const COMMANDS = [
  init,
  worker,
  dev,
  operator,
  keygen,
  call,
  result,
  status,
  inspect,
  control,
  queues,
  quarantine,
  handBack,
  simulate,
];

export function createProgram(): Command {
  const program = new Command("celery-pool")
    .description("Signed Celery tasks in TypeScript, and workers sized to the queue")
    .version(VERSION)
    .exitOverride()
    // A mistyped flag is quoted back, and its value may be a URL with a password.
    .configureOutput({ outputError: (text, write) => write(text.replaceAll(/\/\/[^\s']*@/g, "//…@")) })
    .showHelpAfterError("Add --help for the options and an example.")
    .addHelpText("after", "\nExample:\n  celery-pool worker tasks.ts -b redis://localhost:6379/0");
  for (const command of COMMANDS) command.register(program);
  return program;
}

/** Gives the exit status: 0 done, 1 failed, 2 wrong usage or settings. */
export async function run(argv: string[]): Promise<number> {
  // `celery-pool queues | head` closes the pipe early, which is no error.
  process.stdout.on("error", () => {});
  try {
    await createProgram().parseAsync(argv);
    return Number(process.exitCode ?? 0);
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
    if (error instanceof CeleryError) console.error(`error: ${error.message.split("\n").map(plain).join("\n")}`);
    else console.error(error instanceof Error ? error.stack : error);
    return error instanceof ConfigError ? 2 : 1;
  }
}
