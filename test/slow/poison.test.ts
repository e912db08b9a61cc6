import { describe, expect } from "vitest";
import { quarantined } from "../brokers/fixtures.ts";
import { scenario } from "../reliability/rig.ts";
import { brokers } from "../support/brokers.ts";
import { waitFor } from "../support/wait.ts";

const BACKLOG = 2000;

describe.concurrent.each(brokers)("on $name", (servers) => {
  scenario(
    servers,
    "poison is quarantined ahead of a backlog, with no backend, and its 63 neighbours succeed",
    async (rig) => {
      const send = (count: number, ms: number) =>
        Promise.all(Array.from({ length: count }, () => rig.send("nap", [ms])));
      const poison = await rig.send("poison", [500]);
      const neighbours = await send(63, 2000);
      await send(BACKLOG, 2000);
      let supervising = true;
      let crashes = 0;
      const supervisor = (async () => {
        for (; supervising; crashes++)
          await (await rig.spawn(["-c", "64"], { CELERY_RESULT_BACKEND: undefined })).exited;
      })();
      try {
        await waitFor(async () => (await rig.broker.measure(rig.queue)).quarantined > 0, {
          timeoutMs: 150_000,
          intervalMs: 250,
        });
        expect((await rig.broker.measure(rig.queue)).ready).toBeGreaterThan(0);
        const finished = () => new Set(rig.journal("end").map(({ id }) => id));
        await waitFor(() => neighbours.every(({ id }) => finished().has(id)), { timeoutMs: 100_000, intervalMs: 1000 });
        expect(await quarantined(rig.broker, rig.queue)).toMatchObject([
          { reason: "poison", message: { headers: { id: poison.id } } },
        ]);
        expect(crashes).toBe(2);
        expect(rig.journal("start", poison)).toHaveLength(5);
      } finally {
        supervising = false;
        await rig.close();
        await supervisor;
      }
    },
  );
});
