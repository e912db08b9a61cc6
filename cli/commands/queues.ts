import type { Command } from "commander";
import { type ConnectionFlags, example, nameList, queuesNamed, withBroker } from "../flags.ts";
import { printJson, printTable } from "../output.ts";

export function register(program: Command): void {
  withBroker(program.command("queues"))
    .description("Show each queue's ready, running, scheduled and quarantined counts")
    .argument("[names...]", "the queues (default: celery, and those that workers serve)")
    .option("-Q, --queues <names>", "the same, joined by commas", nameList)
    .option("--json", "print a JSON list")
    .addHelpText("after", example("queues thumbnails mail"))
    .action(async (names: string[], flags: ConnectionFlags & { queues?: string[]; json?: boolean }) => {
      const [{ withClient }, { surveyQueues }] = await Promise.all([
        import("../connect.ts"),
        import("../../celery/control/queue-survey.ts"),
      ]);
      const rows = await withClient(flags, (client) => surveyQueues(client, queuesNamed(names, flags.queues, [])));
      if (flags.json) return printJson(rows.map((row) => ({ ...row })));
      printTable(
        ["QUEUE", "READY", "RUNNING", "SCHEDULED", "QUARANTINED"],
        rows.map(({ queue, ready, running, scheduled, quarantined }) => [
          queue,
          ready,
          running,
          scheduled,
          quarantined,
        ]),
      );
    });
}
