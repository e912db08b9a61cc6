import { describe, expect } from "vitest";
import { manifest } from "../dev/support.ts";
import { resultOf, scenario, TASKS } from "../reliability/rig.ts";
import { brokers } from "../support/brokers.ts";
import { CliProcess } from "../support/cli.ts";
import { tempFile } from "../support/scratch.ts";

describe.concurrent.each(brokers)("on $name", (servers) => {
  scenario(
    servers,
    "a pool at zero wakes for a dead worker's task, sleeps over a delay, and wakes again",
    async (rig) => {
      const victim = await rig.worker();
      const orphan = await rig.send("wait", ["go"]);
      await rig.started(orphan);
      await victim.kill();
      rig.open("go");
      const pool = manifest({
        queues: [rig.queue],
        worker: { image: "unused", app: TASKS, env: [{ name: "JOURNAL_FOLDER", value: rig.env.JOURNAL_FOLDER }] },
        signing: { mode: "Disabled" },
        scaling: { maxReplicas: 1, targetWait: "1s", scaleDownDelay: "1s" },
      });
      const dev = new CliProcess(["dev", tempFile("pool.yaml", pool), "--json"], servers.env);
      expect(await resultOf(orphan)).toBe("done");
      const eta = new Date(Date.now() + 50_000);
      const later = await rig.send("mark", ["woken"], { eta });
      await rig.expectLoad({ ready: 0, scheduled: 1 });
      expect(await later.get({ timeout: "120s" })).toBe("woken");
      const [before, after] = [await rig.started(orphan, 2), await rig.started(later)];
      expect(after.at).toBeGreaterThanOrEqual(eta.getTime());
      expect(after.pid).not.toBe(before.pid);
      await dev.stop();
    },
  );
});
