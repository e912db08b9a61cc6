import type { Command } from "commander";
import { ConfigError } from "../../celery/errors.ts";
import { type ConnectionFlags, example, withBrokerAndBackend } from "../flags.ts";
import type { ResultFlags } from "../show-result.ts";

export function register(program: Command): void {
  withBrokerAndBackend(program.command("result"))
    .description("Print a task's result, or its state if it has none yet")
    .argument("<id>", "the task's id")
    .option("--wait", "wait until the task has ended")
    .option("--timeout <duration>", "wait, but only this long")
    .option("--json", "print the id, status, result and traceback as JSON")
    .addHelpText("after", example("result 8c2f6b0e-5a1d-4c7e-9f3b-2d6a1e0c4b58 --timeout 30s"))
    .action(async (id: string, flags: ConnectionFlags & ResultFlags) => {
      const [{ withClient }, { showResult }] = await Promise.all([
        import("../connect.ts"),
        import("../show-result.ts"),
      ]);
      await withClient(flags, async (client) => {
        const backend = client.requireBackend();
        if (backend.kind !== "rpc") return showResult(backend, id, flags);
        throw new ConfigError("rpc:// gives a result only to its sender; use `call --wait`, or a Redis backend");
      });
    });
}
