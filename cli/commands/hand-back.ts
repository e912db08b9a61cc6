import type { Command } from "commander";
import { type ConnectionFlags, example, nameList, queuesNamed, withBroker } from "../flags.ts";
import { plain, printJson } from "../output.ts";

export function register(program: Command): void {
  withBroker(program.command("hand-back"))
    .summary("Return scheduled and held tasks to the plain queue")
    .description(
      "Return scheduled tasks, and those that a dead worker held, to the plain queue, where Celery's own worker finds them. Stop celery-pool's workers first, or they park them again.",
    )
    .argument("[names...]", "the queues (default: celery)")
    .option("-Q, --queues <names>", "the same, joined by commas", nameList)
    .option("--json", "print a JSON list")
    .addHelpText("after", example("hand-back thumbnails"))
    .action(async (names: string[], flags: ConnectionFlags & { queues?: string[]; json?: boolean }) => {
      const { withClient } = await import("../connect.ts");
      const done: { queue: string; moved: number }[] = [];
      await withClient(flags, async ({ broker }) => {
        for (const queue of queuesNamed(names, flags.queues)) {
          if (process.stderr.isTTY) console.error(`Moving the tasks of ${plain(queue)}…`);
          const moved = await broker.handBack(queue);
          done.push({ queue, moved });
          if (!flags.json) console.log(`${plain(queue)}: ${moved} returned to the queue`);
        }
      });
      if (flags.json) printJson(done);
    });
}
