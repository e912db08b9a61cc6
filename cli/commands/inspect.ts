import type { Command } from "commander";
import { example } from "../flags.ts";
import { helpFor, INSPECTIONS, readCommand } from "../remote/commands.ts";
import { type RemoteFlags, withRemoteFlags } from "../remote/flags.ts";

export function register(program: Command): void {
  withRemoteFlags(program.command("inspect"))
    .description("Ask workers what they are doing")
    .argument("<question>", "one of those below")
    .argument("[arguments...]")
    .addHelpText("after", helpFor("Questions", INSPECTIONS) + example("inspect active", "inspect stats --json"))
    .action(async (name: string, words: string[], flags: RemoteFlags) => {
      const command = readCommand(INSPECTIONS, name, words);
      await (await import("../remote/send.ts")).sendCommand(command, flags);
    });
}
