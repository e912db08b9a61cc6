import { randomUUID } from "node:crypto";
import { deflateSync } from "node:zlib";
import fc from "fast-check";
import { expect } from "vitest";
import { rawChannel } from "../amqp/raw.ts";
import { quarantined, text, to } from "../brokers/fixtures.ts";
import { rawClient } from "../brokers/redis/servers.ts";
import type { TestBroker } from "../support/brokers.ts";
import type { Python } from "../support/python.ts";
import { scenario } from "./rig.ts";

const OVER_THE_LIMIT = 64 * 1024 * 1024 + 1;

const task = (body: Buffer | string, headers = {}, contentType = "application/json") =>
  text("", { body: Buffer.from(body), contentType, headers: { task: "mark", id: randomUUID(), ...headers } });

export function badMessages(servers: TestBroker, python: Python) {
  scenario(
    servers,
    "what is too large, too deep or not a task is quarantined, and the worker carries on",
    async (rig) => {
      const worker = await rig.worker();
      const bomb = deflateSync(Buffer.alloc(OVER_THE_LIMIT, " "));
      const refused = [
        ["too_large", task(bomb, { compression: "application/x-gzip" })],
        ["undecodable", task(`[[${"[".repeat(100_000)}${"]".repeat(100_000)}], {}, null]`)],
        ["undecodable", task("not JSON")],
        ["undecodable", task("[[], {}, null]", { eta: "soon" })],
        ["content_disallowed", task("\x80\x04N.", {}, "application/x-python-serialize")],
      ] as const;
      for (const [, message] of refused) await rig.broker.publish(message, to(rig.queue));
      await rig.expectLoad({ quarantined: refused.length });
      const entries = await quarantined(rig.broker, rig.queue);
      expect(entries.map(({ reason }) => reason)).toEqual(refused.map(([reason]) => reason));
      expect(entries.map(({ message }) => message)).toMatchObject(refused.map(([, { headers }]) => ({ headers })));
      await rig.broker.visitQuarantine(rig.queue, () => "purge");

      const noise = fc.sample(fc.oneof(fc.uint8Array(), fc.json()), { seed: 4, numRuns: 100 });
      const bodies = [Buffer.alloc(OVER_THE_LIMIT, "x"), ...noise.map((bytes) => Buffer.from(bytes))];
      if (servers.name === "redis") await rawClient(servers.url).lpush(rig.queue, ...bodies);
      else {
        const channel = await rawChannel(servers.url);
        for (const body of bodies) channel.sendToQueue(rig.queue, body, { contentType: "application/json" });
      }
      await rig.expectLoad({ quarantined: bodies.length });
      const kept = await quarantined(rig.broker, rig.queue);
      const sorted = (all: Buffer[]) => all.toSorted(Buffer.compare);
      expect(Buffer.concat(sorted(kept.map(({ bytes }) => bytes))).equals(Buffer.concat(sorted(bodies)))).toBe(true);
      expect(kept.filter(({ reason }) => reason === "too_large")).toHaveLength(1);
      const notUtf8 = 'app.send_task("mark", ["alive"], queue=queue, headers={"odd": b"\\x8d"}).get(timeout=60)';
      expect(await python.run(notUtf8, { queue: rig.queue })).toBe("alive");
      expect(worker.exit).toBeUndefined();
      expect(rig.journal("start")).toHaveLength(1);
    },
  );
}
