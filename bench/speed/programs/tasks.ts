// The task module of our own worker.
import { setTimeout as sleep } from "node:timers/promises";
import { Celery } from "celery-pool";

export const app = new Celery({ defaultQueue: "bench" });

export const noop = app.task("bench.noop", (value: number) => value);
export const wait = app.task("bench.wait", (_value: number) => sleep(200));
export const count = app.task("bench.count", (results: number[]) => results.length);
// Every process on a machine shares the monotonic clock.
export const stamp = app.task("bench.stamp", (sentNs: number) => {
  console.log(`delay ${Number(process.hrtime.bigint()) - sentNs}`);
});
