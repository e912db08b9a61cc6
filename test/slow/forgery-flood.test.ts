import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { test } from "vitest";
import type { Message } from "../../celery/messages/message.ts";
import { parseSigningKey } from "../../celery/signing/keys.ts";
import { Signer } from "../../celery/signing/signer.ts";
import { freePort } from "../../scripts/services/ports.ts";
import { EVERY_PAIR, keys, startRig } from "../signing/rig.ts";
import { waitFor } from "../support/wait.ts";

const MAX_MEGABYTES = 400;
const ROUNDS = 100;

const signer = new Signer(parseSigningKey(keys.web.privatePem, "the test key"));
const task = (name: string, id: string): Message => ({
  ...{ body: Buffer.from("[[1, 2], {}, null]"), contentType: "application/json", contentEncoding: "utf-8" },
  headers: { task: name, id },
});
const captured = task("tasks.add", "captured");
signer.seal([captured], "task");
const [, claims = "", signature] = String(captured.headers.celery_pool_signature).split(".");

/** Each has a task name and an id of its own, and some a key id too, none of which may become a label. */
function forgery(index: number): Message {
  const novel = randomBytes(8).toString("hex");
  const message = task(`forged.${novel}`, novel);
  const withKey = Buffer.from(Buffer.from(claims, "base64url").toString().replace(keys.web.id, novel));
  const header = [
    undefined,
    `v1.${novel}`,
    `v1.${withKey.toString("base64url")}.${signature}`,
    `v1.${claims}.${randomBytes(64).fill(0, 63).toString("base64url")}`,
    captured.headers.celery_pool_signature,
  ][index % 5];
  if (header) message.headers.celery_pool_signature = header;
  return message;
}

// The other three pairs take minutes over a whole flood. FLOOD=100000 gives it to them too.
const floods = EVERY_PAIR.map((pair) => {
  const whole = pair.language === "typescript" && pair.broker.name === "redis";
  return { ...pair, size: Number(process.env.FLOOD ?? (whole ? 100_000 : 2000)) };
});

test.for(floods)(
  "$name keeps serving under $size forgeries",
  { timeout: 1_200_000 },
  async (flood, { expect, annotate }) => {
    const { language, broker, size } = flood;
    const port = await freePort();
    const rig = await startRig(language, broker, { args: ["--metrics-port", String(port)], python: { pool: "solo" } });
    const route = { routingKey: rig.queue, queue: rig.queue };
    const megabytes = () => Number(execFileSync("ps", ["-o", "rss=", "-p", String(rig.worker.pid)])) / 1024;
    const scrape = async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
    const seriesIn = (metrics: string) => metrics.match(/^celery_pool\S+/gm)?.sort();
    const seriesBefore = language === "typescript" && seriesIn(await scrape());
    const started = Date.now();
    let most = 0;
    let served: Promise<unknown> = Promise.resolve(["SUCCESS", 3]);
    for (let round = 0; round < ROUNDS; round++) {
      const honest = task("tasks.add", `${rig.queue}-${round}`);
      signer.seal([honest], "task");
      const messages = [...Array.from({ length: size / ROUNDS }, (_, index) => forgery(index)), honest];
      await Promise.all(messages.map((message) => rig.broker.publish(message, route, { timeoutMs: 60_000 })));
      // The flood goes on only while honest tasks get through it.
      expect(await served).toEqual(["SUCCESS", 3]);
      served = rig.run("outcome(id)", { id: honest.headers.id });
      if (round % 5 === 4) most = Math.max(most, megabytes());
    }
    expect(await served).toEqual(["SUCCESS", 3]);
    await waitFor(async () => (await rig.broker.measure(rig.queue)).quarantined === size);

    const log = (rig.worker.stdout + rig.worker.stderr).split("\n");
    // Celery logs two lines for each honest task.
    const lines = log.filter((line) => !line.includes("tasks.add")).length;
    const seconds = (Date.now() - started) / 1000;
    await annotate(`${seconds} s, at most ${Math.round(most)} MB, ${lines} log lines`);
    expect(most).toBeLessThan(MAX_MEGABYTES);
    expect(lines).toBeLessThan(150 + 5 * seconds);
    if (language === "typescript") {
      const metrics = await scrape();
      const counts = [...metrics.matchAll(/^celery_pool_messages_quarantined_total\{.*reason="(\w+)".* ([1-9]\d*)$/gm)];
      const expected = { unsigned: size * 0.2, unknown_key: size * 0.2, bad_signature: size * 0.6 };
      expect(Object.fromEntries(counts.map(([, reason, count]) => [reason, Number(count)]))).toEqual(expected);
      expect(seriesIn(metrics)).toEqual(seriesBefore);
    }
    await rig.run("channel.queue_delete(f'{queue}.quarantine')");
  },
);
