import { expect, test } from "vitest";
import { startRabbitMq } from "../../scripts/services/rabbitmq.ts";
import { startRedis } from "../../scripts/services/redis.ts";
import { resultOf, withRig } from "../reliability/rig.ts";
import { cleanUp } from "../support/cleanup.ts";
import { newRedisUrl } from "../support/shared-services.ts";
import { waitFor } from "../support/wait.ts";

test.concurrent.each([
  ["redis", () => startRedis({ config: ["appendonly yes", "appendfsync always"] })],
  ["rabbitmq", () => startRabbitMq()],
])("five crashes of %s lose and quarantine nothing", async (_, start) => {
  const server = await start();
  cleanUp(() => server.stop());
  const [url, backendUrl] = [server.url, await newRedisUrl()];
  await withRig(
    { url, backendUrl, env: { CELERY_BROKER_URL: url, CELERY_RESULT_BACKEND: backendUrl } },
    async (rig) => {
      const workers = [await rig.worker(["-c", "2"]), await rig.worker(["-c", "2"])];
      const parked = await Promise.all([5, 12, 20, 30].map((countdown) => rig.send("mark", ["done"], { countdown })));
      // RabbitMQ 3.10 never recovers a quorum queue that was made in the last half second before a crash.
      await rig.expectLoad({ ready: 0 });
      await resultOf(await rig.send("mark", ["done"], { countdown: 3 }));
      const tasks = await Promise.all(Array.from({ length: 20 }, () => rig.send("wait", ["go"])));
      const busy = async () =>
        (await Promise.all(workers.map((worker) => worker.gauge("slots_in_use")))).join() === "2,2";
      const ready = async () =>
        (await Promise.all(workers.map((worker) => worker.probe("/readyz")))).join() === "200,200";
      for (let crash = 0; crash < 5; crash++) {
        await waitFor(async () => (await ready()) && (await busy()), { timeoutMs: 60_000, intervalMs: 200 });
        await server.kill();
        await waitFor(async () => !(await ready()));
        await server.start();
      }
      rig.open("go");
      expect(await Promise.all([...tasks, ...parked].map(resultOf))).toEqual(Array(24).fill("done"));
      await rig.expectLoad({ ready: 0, scheduled: 0, quarantined: 0 });
    },
  );
});
