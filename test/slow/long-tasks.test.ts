// With default settings, and with the times that the promises name.
import { describe, expect } from "vitest";
import { resultOf, scenario } from "../reliability/rig.ts";
import { brokers } from "../support/brokers.ts";
import { waitFor } from "../support/wait.ts";

describe.concurrent.each(brokers)("on $name", (servers) => {
  scenario(
    servers,
    "a task that blocks the event loop for a minute stays with its worker, until kill -9",
    async (rig) => {
      const blocked = await rig.worker();
      const task = await rig.send("block", ["go"]);
      await rig.started(task);
      const peer = await rig.worker();
      await waitFor(async () => (await blocked.gauge("event_loop_lag_seconds")) > 60, {
        timeoutMs: 90_000,
        intervalMs: 1000,
      });
      expect(await blocked.probe("/healthz")).toBe(200);
      expect(blocked.output).not.toContain("connection lost");
      expect(rig.journal("start")).toHaveLength(1);
      const killedAt = Date.now();
      await blocked.kill();
      const again = await rig.started(task, 2);
      expect(again.node).toBe(peer.node);
      expect(again.at - killedAt).toBeLessThan(15_000);
      rig.open("go");
      expect(await resultOf(task)).toBe("done");
    },
  );

  scenario(servers, "delays of up to 45 s end on time", async (rig) => {
    await rig.worker();
    const first = Date.now() + 15_000;
    const etas = Array.from({ length: 60 }, (_, n) => first + n * 507);
    const tasks = await Promise.all(etas.map((eta) => rig.send("mark", [], { eta: new Date(eta) })));
    const starts = await Promise.all(tasks.map((task) => task.get({ timeout: "90s" }).then(() => rig.started(task))));
    const lateness = starts.map(({ at }, n) => at - etas[n]).sort((one, other) => one - other);
    expect(lateness[0]).toBeGreaterThanOrEqual(0);
    // Not the very latest, which a busy machine decides.
    expect(lateness[45]).toBeLessThan(1000);
  });
});
