import { type Command, Option } from "commander";
import { REFUSAL_REASONS } from "../../celery/messages/message.ts";
import { example, nameList, wholeNumber, withBroker } from "../flags.ts";
import type { QuarantineFlags } from "../quarantine.ts";

export function register(program: Command): void {
  const quarantine = program
    .command("quarantine")
    .description("See, requeue or delete the messages that were set aside")
    .addHelpText("after", example("quarantine list -Q thumbnails"));
  const verb = (name: string, description: string, sample: string): Command =>
    withBroker(quarantine.command(name))
      .description(description)
      .option("-Q, --queue <names>", "the work queues, joined by commas (default: celery)", nameList)
      .option("--json", "print JSON")
      .addHelpText("after", example(`quarantine ${name} ${sample}`));
  const byReason = (): Option =>
    new Option("--reason <reason>", "only those set aside for this").choices(REFUSAL_REASONS);

  verb("list", "List quarantined messages, oldest first", "-Q thumbnails --reason unsigned")
    .addOption(byReason())
    .option("--limit <n>", "show at most this many", wholeNumber(1, 1_000_000), 100)
    .action(async (flags: QuarantineFlags) => (await import("../quarantine.ts")).list(flags));
  verb("show", "Show one message, with its reason, headers and body", "ID -Q thumbnails")
    .argument("<id>", "its id in the list, or its task's id")
    .option("--raw", "write only its original bytes")
    .action(async (id: string, flags: QuarantineFlags) => (await import("../quarantine.ts")).show(id, flags));
  const changes = [
    ["requeue", "Put messages back in their queue, as they were", "--reason unknown_task -Q thumbnails"],
    ["purge", "Delete messages for good", "--all -Q thumbnails"],
  ] as const;
  for (const [name, description, sample] of changes) {
    verb(name, description, sample)
      .argument("[ids...]", "their ids in the list, or their tasks' ids")
      .addOption(byReason())
      .option("--all", "every one")
      .action(async (ids: string[], flags: QuarantineFlags) =>
        (await import("../quarantine.ts")).change(name, ids, flags),
      );
  }
}
