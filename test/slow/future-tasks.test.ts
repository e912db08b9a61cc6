import { describe, expect } from "vitest";
import { resultOf, scenario } from "../reliability/rig.ts";
import { brokers } from "../support/brokers.ts";
import { startPython } from "../support/python.ts";
import { waitFor } from "../support/wait.ts";

/** FUTURE_TASKS=200000 runs it at full size. */
const COUNT = Number(process.env.FUTURE_TASKS ?? 20_000);

// Python builds one message, and sends it again under new ids, which is several times faster than `send_task`.
const SEND = `
import uuid
with app.producer_or_acquire() as producer:
    message = app.amqp.as_task_v2("", "mark", ["x" * 200], countdown=3600, ignore_result=True)
    declare = [app.amqp.queues[queue]]
    for _ in range(count):
        headers = {**message.headers, "id": str(uuid.uuid4())}
        producer.publish(message.body, routing_key=queue, headers=headers, serializer="json", declare=declare)`;

describe.concurrent.each(brokers)("on $name", (servers) => {
  scenario(
    servers,
    `${COUNT} future tasks from Python leave the worker's memory flat, and hold up nothing`,
    async (rig) => {
      await startPython({ env: servers.env }).run(SEND, { queue: rig.queue, count: COUNT });
      const worker = await rig.worker();
      const began = Date.now();
      const peaks = [0, 0];
      let mostHeld = 0;
      await waitFor(
        async () => {
          const { scheduled } = await rig.broker.measure(rig.queue);
          const half = scheduled < COUNT / 2 ? 0 : 1;
          peaks[half] = Math.max(peaks[half], (await worker.gauge("worker_resident_memory_bytes")) / 2 ** 20);
          mostHeld = Math.max(mostHeld, await worker.gauge("messages_held"));
          return scheduled >= COUNT;
        },
        { timeoutMs: COUNT * 10, intervalMs: 250 },
      );
      const parkedAt = Date.now();
      expect(await resultOf(await rig.send("mark", ["now"]))).toBe("now");
      const figures = {
        mostHeld,
        parkingMs: parkedAt - began,
        nextTaskMs: Date.now() - parkedAt,
        peakMegabytes: peaks.map(Math.round),
      };
      console.log(servers.name, figures);
      expect(mostHeld).toBeLessThan(2000);
      expect(peaks[1]).toBeLessThan(400);
      await waitFor(async () => (await worker.gauge("messages_held")) === 0);
      await rig.expectLoad({ ready: 0, scheduled: COUNT, dueSoon: 0 });
    },
    COUNT * 20,
  );
});
