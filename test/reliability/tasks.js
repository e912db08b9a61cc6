// Tasks that misbehave on request. Each writes to a journal, which survives its process.
// JavaScript, because compiling it would double the cost of each of the many starts.
import { appendFileSync, existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Celery, currentTask, Reject } from "celery-pool";

export const app = new Celery();
const folder = String(process.env.JOURNAL_FOLDER);

function note(event, more = {}) {
  const { id, hostname: node, retries, deliveryInfo } = currentTask();
  const line = { event, id, node, retries, redelivered: deliveryInfo.redelivered, pid: process.pid, at: Date.now() };
  appendFileSync(join(folder, "journal"), `${JSON.stringify({ ...line, ...more })}\n`);
}

const isOpen = (gate) => existsSync(join(folder, gate));

/** Waits until the test opens the gate, or its signal aborts. */
async function wait(gate) {
  note("start");
  const { signal } = currentTask();
  while (!isOpen(gate) && !signal.aborted) await sleep(50);
  if (!signal.aborted) return "done";
  note("abort", { reason: signal.reason.name });
  throw signal.reason;
}

function block(gate) {
  note("start");
  while (!isOpen(gate)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
  return "done";
}

function mark(value = null) {
  note("start");
  return value;
}

app.task("mark", mark);
app.task("quick", () => null);
app.task("wait", wait);
app.task("block", block);
app.task("wait.once", { acksLate: false }, wait);
app.task("reject.once", { acksLate: false }, () => {
  throw new Reject("not now", { requeue: true });
});
app.task("wait.long", { timeLimit: "2h" }, wait);
app.task("rare", { rateLimit: "1/h" }, mark);
app.task("paced", { rateLimit: "4/s" }, mark);

app.task("nap", async (ms) => {
  note("start");
  await sleep(ms);
  note("end");
});

app.task("poison", async (afterMs, cure = "") => {
  note("start");
  await sleep(afterMs);
  if (cure === "" || !isOpen(cure)) process.kill(process.pid, "SIGKILL");
  return "cured";
});

app.task("again", (countdown, value = null) => {
  const task = currentTask();
  note("start", { eta: task.eta?.getTime() });
  if (task.retries === 0) task.retry({ countdown });
  return value;
});

const hoard = [];
app.task("grow", (megabytes) => {
  note("start");
  hoard.push(Buffer.alloc(megabytes << 20, 1));
});

app.task("stray", async (kind) => {
  if (kind === "rejection") return void Promise.reject(new Error("stray rejection"));
  await new Promise(() =>
    setTimeout(() => {
      throw new Error("stray exception");
    }),
  );
});
