import { expect } from "vitest";
import type { TestBroker } from "../support/brokers.ts";
import { type Python, startPythonWorker } from "../support/python.ts";
import { waitFor } from "../support/wait.ts";
import { resultOf, scenario } from "./rig.ts";

export function waiting(servers: TestBroker, python: Python) {
  scenario(servers, "delays and retries are never early in any time zone, and change no argument", async (rig) => {
    await rig.worker(["-c", "1"], { TZ: "America/Los_Angeles" });
    const [dueAt, id] = await python.run(
      `
import datetime, decimal, time, zoneinfo
value = [datetime.datetime(2030, 1, 2, 3, 4, 5, 678901), decimal.Decimal("1.10"), 2**63 - 1]
eta = datetime.datetime.now(zoneinfo.ZoneInfo("Asia/Shanghai")) + datetime.timedelta(seconds=2)
result = app.send_task("again", [1.5, value], eta=eta, queue=queue)
[int(eta.timestamp() * 1000), result.id]`,
      { queue: rig.queue },
    );
    const [first, second] = [await rig.started({ id }), await rig.started({ id }, 2)];
    expect(first.at).toBeGreaterThanOrEqual(dueAt);
    expect(second).toMatchObject({ retries: 1, redelivered: false });
    expect(second.at).toBeGreaterThanOrEqual(first.at + 1500);
    expect(second.eta).toBeLessThan(first.at + 30_000);
    expect(await python.run("result.get(timeout=60) == value")).toBe(true);
  });

  scenario(
    servers,
    "future tasks wait in the broker, hold up nothing, and can be handed back to Python",
    async (rig) => {
      const worker = await rig.worker(["-c", "1"]);
      const send =
        'for n in range(300): app.send_task("mark", countdown=3600 if n else 40 * 86400, queue=queue, ignore_result=True)';
      await python.run(send, { queue: rig.queue });
      expect(await resultOf(await rig.send("mark", ["now"]))).toBe("now");
      await rig.expectLoad({ ready: 0, scheduled: 300, dueSoon: 0 });
      await waitFor(async () => (await worker.gauge("messages_held")) === 0);
      await worker.stop();
      expect(await rig.command("hand-back")).toEqual([{ queue: rig.queue, moved: 300 }]);
      await rig.expectLoad({ ready: 300, scheduled: 0 });
      const theirs = await startPythonWorker({ env: servers.env, queues: [rig.queue], pool: "solo" });
      await theirs.waitForOutput("Received unregistered task of type 'mark'");
      await theirs.kill();
      expect(rig.journal("start")).toHaveLength(1);
    },
  );

  scenario(servers, "the excess over a rate limit waits in the broker, while other tasks run", async (rig) => {
    await rig.worker(["-c", "2"]);
    const paced = await Promise.all(Array.from({ length: 16 }, () => rig.send("paced")));
    const other = await rig.send("mark");
    await Promise.all([...paced, other].map(resultOf));
    const starts = paced.map((task) => rig.journal("start", task)[0].at).sort();
    expect(rig.journal("start")).toHaveLength(17);
    expect((await rig.started(other)).at).toBeLessThan(starts[15]);
    // The first start may be seen late on a busy machine, so this allows two turns.
    expect(starts[15] - starts[0]).toBeGreaterThanOrEqual(13 * 250);
    await Promise.all(Array.from({ length: 5 }, () => rig.send("rare")));
    await rig.expectLoad({ ready: 0, scheduled: 4 });
  });
}
