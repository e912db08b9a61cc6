// The TypeScript side of the workflow tests. workflow_tasks.py has the same tasks.
import { appendFileSync, existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Celery, type CeleryOptions, currentTask } from "celery-pool";

class ValueError extends Error {}

export function defineTasks(options: CeleryOptions = {}) {
  const app = new Celery(options);
  const note = (value: unknown, file: string) => {
    appendFileSync(file, `${JSON.stringify({ id: currentTask().id, value })}\n`);
    return value;
  };
  return {
    app,
    add: app.task("tasks.add", (x: number, y: number) => x + y),
    total: app.task("tasks.total", (numbers: number[]) => numbers.reduce((sum, number) => sum + number, 0)),
    same: app.task("tasks.same", (value: unknown) => value),
    fail: app.task("tasks.fail", (message = "failed on purpose") => {
      throw new ValueError(message);
    }),
    context: app.task("tasks.context", (..._ignored: unknown[]) => {
      const { id, parentId, rootId, stamps } = currentTask();
      return { id, parentId, rootId, stamps };
    }),
    become: app.task("tasks.become", (signature: object) => currentTask().replace(app.signature(signature))),
    /** Leaves a line in `file` for each run. */
    note: app.task("tasks.note", note),
    /** As `note`, and then waits until there is a file `FILE.go`. */
    gated: app.task("tasks.gated", async (value: unknown, file: string) => {
      note(value, file);
      while (!existsSync(`${file}.go`)) await sleep(10);
      return value;
    }),
  };
}

const { PYTHON_QUEUE = "celery", OUR_QUEUE = "celery" } = process.env;
export const { app } = defineTasks({ defaultQueue: PYTHON_QUEUE, routes: { "node.*": OUR_QUEUE } });
app.task("node.double", (value: number) => value * 2);
