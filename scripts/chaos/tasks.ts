import { openSync, writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Celery, currentTask } from "celery-pool";
import { rightResult } from "./plan.ts";

export const app = new Celery();

// Written straight to the kernel, so the record of a run survives kill -9.
const journal = openSync(process.env.CHAOS_JOURNAL ?? "/dev/null", "a");

app.task("chaos.work", { maxRetries: 2 }, async (number: number, workMs: number, retries: number) => {
  const task = currentTask();
  const note = (event: string): number => writeSync(journal, `${event} ${number} ${task.retries} ${Date.now()}\n`);
  note(task.eta && task.eta.getTime() > Date.now() ? "early" : "start");
  await sleep(workMs);
  note("end");
  if (task.retries < retries) throw task.retry({ countdown: `${200 + workMs * 2}ms` });
  return rightResult(number);
});
