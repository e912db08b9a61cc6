import { setTimeout as sleep } from "node:timers/promises";
import { Celery, currentTask } from "celery-pool";

// The broker, the result backend and the keys come from the environment, which the pool sets.
export const app = new Celery();

export interface Statement {
  customer: string;
  totalCents: number;
}

export const statement = app.task(
  "reports.statement",
  async (customer: string, cents: number[]): Promise<Statement> => {
    // Stands for a slow query, so that a burst is worth more than one pod.
    await sleep(1000, undefined, { signal: currentTask().signal });
    return { customer, totalCents: cents.reduce((sum, each) => sum + each, 0) };
  },
);
