import { test } from "vitest";
import { brokers } from "../support/brokers.ts";
import { tempDir, uniqueName } from "../support/scratch.ts";
import { keys, type Language, type Rig, senderOn, startRig } from "./rig.ts";
import { startTraffic } from "./traffic.ts";

// The steps of "Adopting it on a live system" in docs/signing.md.
test.concurrent.for(brokers)(
  "an unsigned system on $name comes to enforce with no task lost",
  { timeout: 240_000 },
  async (broker, { expect }) => {
    const queue = uniqueName();
    const trusted = tempDir({ "web.pub": keys.web.publicPem, "worker.pub": keys.worker.publicPem });
    const keyed = { CELERY_POOL_TRUSTED_KEYS: trusted, CELERY_POOL_SIGNING_KEY: keys.worker.privateFile };
    const start = (language: Language, env: Record<string, string>) =>
      startRig(language, broker, { queue, env, python: { pool: "solo" } });
    const objections = async (rig: Rig) =>
      (await rig.run("command(unsigned, worker, 'stats')")).celery_pool.refused_tasks;

    const traffic = startTraffic(senderOn(broker), queue, "unsigned");
    const plain = await start("python", {});
    await traffic.settle();

    const auditing = await start("python", { ...keyed, CELERY_POOL_SIGNING_MODE: "audit" });
    await plain.worker.stop();
    await traffic.settle();
    expect((await objections(auditing)).unsigned).toBeGreaterThan(0);
    expect(auditing.worker.stderr).toMatch(/Would refuse a task .* unsigned/);

    traffic.switchTo("web");
    await traffic.settle();
    const counted = await objections(auditing);
    await traffic.settle();
    expect(await objections(auditing)).toEqual(counted);

    const [enforcing] = await Promise.all([start("python", keyed), start("typescript", keyed)]);
    await auditing.worker.stop();
    await traffic.settle();
    await traffic.finish();
    expect(await enforcing.quarantined()).toEqual([]);
    const forged = await enforcing.run("unsigned.send_task('tasks.add', (1, 2), queue=queue).id");
    expect(await enforcing.reasonFor(forged)).toBe("unsigned");
  },
);
