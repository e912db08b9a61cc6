import type { Command } from "commander";
import { example } from "../flags.ts";
import { CONTROLS, helpFor, readCommand } from "../remote/commands.ts";
import { type RemoteFlags, withRemoteFlags } from "../remote/flags.ts";

export function register(program: Command): void {
  withRemoteFlags(program.command("control"))
    .description("Send workers a command, signed if CELERY_POOL_SIGNING_KEY is set")
    .argument("<command>", "one of those below")
    .argument("[arguments...]")
    .addHelpText("after", helpFor("Commands", CONTROLS) + example("control rate_limit images.resize 10/m"))
    .action(async (name: string, words: string[], flags: RemoteFlags) => {
      const command = readCommand(CONTROLS, name, words);
      await (await import("../remote/send.ts")).sendCommand(command, flags);
    });
}
