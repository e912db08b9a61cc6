// The Node peers: node-peers.ts celery-node|bullmq|bullmq-fill [COUNT].
import { createRequire } from "node:module";

// Only the benchmark installs these packages, so the little that is used of them is described here.
interface CeleryNode {
  createWorker(
    broker: string,
    backend: string,
    queue: string,
  ): {
    register(name: string, handler: (value: number) => number): void;
    start(): void;
  };
}
interface BullMq {
  Worker: new (queue: string, handler: (job: { data: number }) => Promise<number>, options: object) => unknown;
  Queue: new (queue: string, options: object) => { addBulk(jobs: object[]): Promise<unknown>; close(): Promise<void> };
}

const load = createRequire(new URL("packages/", import.meta.url));
const broker = process.env.CELERY_BROKER_URL ?? "";
const connection = { host: "127.0.0.1", port: Number(new URL(broker).port) };
const [job, total] = [process.argv[2], Number(process.argv[3])];

if (job === "celery-node") {
  // It prints two lines for each task, and has no log level.
  console.info = () => {};
  const worker = (load("celery-node") as CeleryNode).createWorker(
    broker,
    process.env.CELERY_RESULT_BACKEND ?? "",
    "bench",
  );
  worker.register("bench.noop", (value) => value);
  worker.start();
} else if (job === "bullmq") {
  new (load("bullmq") as BullMq).Worker("bench", async ({ data }) => data, { connection, concurrency: 64 });
} else {
  const queue = new (load("bullmq") as BullMq).Queue("bench", { connection });
  for (let sent = 0; sent < total; sent += 1000) {
    await queue.addBulk(Array.from({ length: 1000 }, (_, index) => ({ name: "noop", data: sent + index })));
  }
  await queue.close();
}
