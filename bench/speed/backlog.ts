import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { openBroker } from "../../celery/brokers/open.ts";
import { encodeTask } from "../../celery/messages/task-call.ts";
import { SERIALIZERS } from "../../celery/serialization/serializers.ts";
import { readSigningKey } from "../../celery/signing/keys.ts";
import { Signer } from "../../celery/signing/signer.ts";
import type { ProcessGroup } from "../../scripts/services/process-group.ts";
import { QUEUE, type Stage, type Wiring } from "./stage.ts";

export type Signing = "none" | "each" | "batch";

const PART = 1024;
const POLL_MS = 25;

/** Puts protocol v2 messages on the queue. Every Celery worker gets the same ones. */
export async function fill(
  stage: Stage,
  on: Wiring["broker"],
  count: number,
  signing: Signing,
  task = "bench.noop",
): Promise<void> {
  const broker = openBroker({ url: await stage.brokerUrl(on) });
  const signer = new Signer(readSigningKey(stage.keys.privatePath));
  const replyTo = randomUUID();
  for (let sent = 0; sent < count; sent += PART) {
    const messages = Array.from({ length: Math.min(PART, count - sent) }, (_, index) => {
      const options = { task_id: randomUUID(), reply_to: replyTo, ignore_result: false };
      return encodeTask({ task, args: [sent + index], kwargs: {}, options }, SERIALIZERS.json, 2);
    });
    if (signing === "batch") signer.seal(messages, "task");
    if (signing === "each") for (const message of messages) signer.seal([message], "task");
    await Promise.all(messages.map((message) => broker.publish(message, { routingKey: QUEUE, queue: QUEUE })));
  }
  await broker.close();
}

/** Tasks a second, as seen from outside, from when 10% are done until 90% are. So a start is not counted. */
export async function drainRate(worker: ProcessGroup, total: number, done: () => Promise<number>): Promise<number> {
  let first: { at: number; count: number } | undefined;
  for (const deadline = Date.now() + 300_000; !worker.exit && Date.now() < deadline; await sleep(POLL_MS)) {
    const count = await done();
    const at = performance.now();
    if (first && count >= total * 0.9) return ((count - first.count) / (at - first.at)) * 1000;
    if (count >= total * 0.1) first ??= { at, count };
  }
  throw new Error(`The worker did not empty the queue:\n${worker.output}`);
}

/** Refuses a rate that came from failures or refusals. */
export async function checkOutcome(stage: Stage, worker: ProcessGroup, results: boolean): Promise<void> {
  const key = results ? await stage.results.randomkey() : undefined;
  const wrong = key !== undefined && !(await stage.results.get(key ?? ""))?.includes('"SUCCESS"');
  if (wrong || /quarantined|task failed|Traceback/.test(worker.output))
    throw new Error(`Tasks failed:\n${worker.output}`);
}
