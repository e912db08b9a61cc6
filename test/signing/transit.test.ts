import { existsSync, writeFileSync } from "node:fs";
import { describe, test } from "vitest";
import { openBroker } from "../../celery/brokers/open.ts";
import { tempFile, uniqueName } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";
import { ENFORCING, EVERY_PAIR, keys, senderOn, startRig } from "./rig.ts";

describe.concurrent.each(EVERY_PAIR)("with $name", ({ language, broker }) => {
  test("a signature survives compression, quarantine, delay and redelivery", async ({ expect }) => {
    const trusted = tempFile("trusted", keys.web.publicPem);
    const env = { ...ENFORCING, CELERY_POOL_TRUSTED_KEYS: trusted, CELERY_POOL_REPLAY_GUARD: "true" };
    const python = { pool: "solo", config: { task_acks_late: true } } as const;
    const first = await startRig(language, broker, { env, python });
    const id = await first.run(
      `
      from datetime import datetime
      headers = {"at": datetime(2030, 1, 2), "ratio": 1.0, "count": 300, "nested": {"list": [None, 2**40, "é😀"]}}
      options = dict(compression="zlib", countdown=1, expires=3600, priority=5, time_limit=300, headers=headers)
      stranger.send_task("tasks.sleep_once", [path], queue=queue, **options).id`,
      { path: `${trusted}.started` },
    );
    await waitFor(async () => (await first.broker.measure(first.queue)).quarantined === 1);

    writeFileSync(trusted, keys.web.publicPem + keys.stranger.publicPem);
    // Until the worker has the new key, it comes straight back.
    await waitFor(
      async () => {
        await first.broker.visitQuarantine(first.queue, () => "requeue");
        return existsSync(`${trusted}.started`);
      },
      { intervalMs: 250 },
    );
    await first.worker.kill();
    // Python on Redis takes back a dead worker's messages only at start, and after its visibility timeout.
    const config = { broker_transport_options: { visibility_timeout: 0 } };
    await first.run("app.backend.client.delete('unacked_mutex')");
    const second = await startRig(language, broker, { env, python: { pool: "solo", config }, queue: first.queue });
    await waitFor(() => second.run("app.backend.get_state(id) == 'SUCCESS'", { id }), { timeoutMs: 60_000 });
    expect(await second.quarantined()).toEqual([]);
  });
});

describe.each(EVERY_PAIR.filter(({ language }) => language === "typescript"))("$name", ({ language, broker }) => {
  test.concurrent("checks a message again after it has been parked", async ({ expect }) => {
    const queue = uniqueName();
    const id = await senderOn(broker)("unsigned.send_task('tasks.add', (1, 2), queue=queue).id", { queue });
    // Anyone who can write to the broker can park as a worker does.
    const intruder = openBroker({ url: broker.url });
    await new Promise((parked) => {
      const window = { slots: 1, readAhead: 0 };
      intruder.consume({
        node: "other",
        queues: [queue],
        window,
        onDeliveries: ([one]) => parked(one?.park(Date.now() + 2000)),
      });
    });
    await intruder.close();
    const rig = await startRig(language, broker, { queue });
    expect(await rig.reasonFor(id)).toBe("unsigned");
  });
});
