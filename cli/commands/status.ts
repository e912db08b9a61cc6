import type { Command } from "commander";
import { example } from "../flags.ts";
import { type RemoteFlags, withRemoteFlags } from "../remote/flags.ts";

export function register(program: Command): void {
  withRemoteFlags(program.command("status"))
    .description("List the workers that answer, Python ones too")
    .addHelpText("after", example("status", "status -d celery@web-1 --timeout 5s"))
    .action(async (flags: RemoteFlags) => (await import("../remote/status.ts")).showStatus(flags));
}
