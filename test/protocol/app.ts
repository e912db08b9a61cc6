// The task module that the protocol tests run.
import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Celery, currentTask, Ignore, Reject } from "celery-pool";
import { z } from "zod";

export const app = new Celery(JSON.parse(process.env.TEST_APP_OPTIONS ?? "{}"));

class NotFound extends Error {}

const note = (step: string) => currentTask().log.info({ step }, "noted");

app.onStartup(() => console.log("startup hook ran"));
app.onShutdown(() => console.log("shutdown hook ran"));
app.use(async (task, next) => {
  if (task.name !== "tasks.hooked") return next();
  note("before");
  try {
    return `<${await next()}>`;
  } finally {
    note("after");
  }
});

app.task("tasks.add", (x: number, y: number) => x + y);
app.task("tasks.echo", { kwargs: true }, (...args: unknown[]) => ({ kwargs: args.pop(), args }));
app.task("tasks.same", (value: unknown) => value);
app.task("tasks.now", () => Date.now());
app.task("tasks.kinds", (...values: unknown[]) =>
  values.map((value) => `${value?.constructor.name}:${value instanceof Date ? value.toISOString() : value}`),
);
app.task("tasks.resize", { params: { url: z.url(), width: z.int().default(320) }, autoretryFor: [Error] }, (it) => it);
app.task("tasks.silent", { ignoreResult: true }, () => note("silent"));

app.task("tasks.context", () => {
  const { id, name, retries, eta, expires, rootId, parentId, hostname, deliveryInfo, headers } = currentTask();
  return { id, name, retries, eta, expires, rootId, parentId, hostname, queue: deliveryInfo.queue, headers };
});

app.task("tasks.fail", { throws: [NotFound] }, (expected?: boolean) => {
  throw expected ? new NotFound("no such image") : new RangeError("too wide");
});

app.task("tasks.sleep", async (seconds: number) => {
  note("sleeping");
  await sleep(seconds * 1000, undefined, { signal: currentTask().signal });
  return seconds;
});

app.task("tasks.block", (untilFile: string) => {
  note("blocking");
  while (!existsSync(untilFile)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
});

app.task(
  "tasks.command",
  async (node: string) => (await app.control.poolGrow(1, { destination: node, timeout: 30 }))[node],
);

app.task("tasks.flaky", { maxRetries: 2 }, (failures: number, value?: unknown) => {
  const task = currentTask();
  if (task.retries < failures) task.retry({ countdown: 0 });
  return { retries: task.retries, value, headers: task.headers };
});

app.task(
  "tasks.backoff",
  { autoretryFor: [RangeError], retryBackoff: "100ms", retryJitter: false, maxRetries: 2 },
  () => {
    note("try");
    throw new RangeError(`try ${currentTask().retries}`);
  },
);

app.task("tasks.later", () => currentTask().retry({ countdown: "1h", error: new NotFound("not yet") }));

app.task("tasks.progress", { trackStarted: true }, async () => {
  await currentTask().updateState("PROGRESS", { done: 1 });
  return "done";
});

app.task("tasks.ignore", () => {
  note("ignoring");
  throw new Ignore();
});

const rejected = new Set<string>();
app.task("tasks.reject", (requeue: boolean) => {
  const { id } = currentTask();
  if (rejected.has(id)) return "second time";
  rejected.add(id);
  throw new Reject("not here", { requeue });
});

app.task(
  "tasks.hooked",
  {
    onSuccess: (result) => note(`success ${result}`),
    onFailure: (error) => note(`failure ${(error as Error).name}`),
    onRetry: () => note("retry"),
    onTimeout: ({ soft }) => note(soft ? "soft timeout" : "hard timeout"),
  },
  async (hang: boolean) => {
    if (hang) await new Promise(() => {});
    if (currentTask().retries === 0) currentTask().retry({ countdown: 0 });
    return "value";
  },
);
