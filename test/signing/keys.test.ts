import { mkdtempSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "vitest";
import { freePort } from "../../scripts/services/ports.ts";
import { runCli } from "../support/cli.ts";
import { tempDir, uniqueName } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";
import { EACH_LANGUAGE, ENFORCING, FIXTURES, keys, startRig } from "./rig.ts";
import { startTraffic } from "./traffic.ts";

/** A folder with one file that changes as in a mounted Secret: by swapping a hidden link. */
function mountSecret(text: string) {
  const folder = tempDir();
  function update(next: string) {
    const version = mkdtempSync(join(folder, "..version"));
    writeFileSync(join(version, "keys"), next);
    symlinkSync(version, join(folder, "..new"));
    renameSync(join(folder, "..new"), join(folder, "..data"));
  }
  update(text);
  symlinkSync("..data/keys", join(folder, "keys"));
  return { folder, update };
}

const trustFile = (...entries: object[]) => JSON.stringify({ version: 1, keys: entries });

describe.concurrent.each(EACH_LANGUAGE)("$name", ({ language, broker }) => {
  test("follows a rotation and a bad file under load, and refuses no honest task", { timeout: 240_000 }, async ({
    expect,
  }) => {
    const [secret, port] = [mountSecret(keys.web.publicPem), await freePort()];
    const env = { ...ENFORCING, CELERY_POOL_TRUSTED_KEYS: secret.folder };
    const rig = await startRig(language, broker, { env, args: ["--metrics-port", String(port)] });
    const stats = async () => (await rig.run("command(unsigned, worker, 'stats')")).celery_pool;
    const metrics = async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
    const isStale = async () =>
      language === "python"
        ? (await stats()).trusted_keys_stale
        : /^celery_pool_trusted_keys_reload_failing 1/m.test(await metrics());
    // A command tells whether a key is trusted, without risking a task.
    const trusts = async (sender: string) => !(await rig.run(`command(${sender}, worker, "disable_events")`)).error;
    const traffic = startTraffic(rig.run, rig.queue, "web");
    await traffic.settle();
    expect([await trusts("stranger"), await isStale()]).toEqual([false, false]);

    secret.update(keys.web.publicPem + keys.stranger.publicPem);
    await waitFor(() => trusts("stranger"), { intervalMs: 200 });
    traffic.switchTo("stranger");
    await traffic.settle();

    secret.update(keys.stranger.publicPem.slice(0, 60));
    await waitFor(isStale, { intervalMs: 200 });
    await traffic.settle();

    secret.update(keys.stranger.publicPem);
    await waitFor(async () => !(await trusts("web")), { intervalMs: 200 });
    await traffic.finish();
    expect(await rig.quarantined()).toEqual([]);
    expect(await rig.reasonFor(await rig.run("web.send_task('tasks.add', (1, 2), queue=queue).id"))).toBe(
      "unknown_key",
    );
  });

  test("holds keys to their trust file, and says what it cannot do without one of its own", async ({ expect }) => {
    const [queue, other] = [uniqueName(), uniqueName()];
    const limited = { key: keys.web.publicPem, tasks: ["tasks.a*"], queues: [queue] };
    const { folder } = mountSecret(trustFile(limited, { key: keys.stranger.publicPem, expires: "2001-01-01" }));
    const rig = await startRig(language, broker, {
      env: { CELERY_POOL_TRUSTED_KEYS: folder },
      queue,
      otherQueues: [other],
    });
    expect(rig.worker.output).toMatch(/no signing key.*retries/i);
    const [allowed, ...refused] = await rig.run<string[]>(
      `
      add, fail = web.signature("tasks.add", (1, 2), queue=queue), web.signature("tasks.fail", queue=queue)
      add.apply_async(queue=(held := spare_queue()))
      message = take(held)
      message["properties"]["delivery_info"] = {"exchange": "", "routing_key": queue}
      put(other, message)
      [
          web.send_task("celery.starmap", kwargs={"task": add, "it": [[1, 2]]}, queue=queue).id,
          fail.delay().id,
          add.apply_async(link=fail).id,
          web.send_task("celery.map", kwargs={"task": fail, "it": [1]}, queue=queue).id,
          stranger.send_task("tasks.add", (1, 2), queue=queue).id,
      ]`,
      { other },
    );
    expect(await rig.run("outcome(allowed)", { allowed })).toEqual(["SUCCESS", [3]]);
    expect(await Promise.all(refused.map(rig.reasonFor))).toEqual([...Array(3).fill("not_permitted"), "expired_key"]);
    await waitFor(async () => (await rig.broker.measure(other)).quarantined === 1);
  });
});

test.concurrent.for([
  { env: { CELERY_POOL_SIGNING_KEY: keys.web.privateFile }, says: "no trusted keys" },
  { env: { CELERY_POOL_SIGNING_MODE: "enforce" }, says: "no trusted keys" },
  { env: { CELERY_POOL_TRUSTED_KEYS: mountSecret(keys.web.privatePem).folder }, says: "private key" },
  { env: { ...ENFORCING, CELERY_POOL_SIGNING_KEY: keys.web.publicFile }, says: "public key" },
  { env: { ...ENFORCING, CELERY_POOL_REPLAY_GUARD: "true" }, says: "Redis" },
])("a worker with half a configuration does not start: $says", async ({ env, says }, { expect }) => {
  const unused = { CELERY_BROKER_URL: `amqp://127.0.0.1:${await freePort()}//` };
  const { code, stdout, stderr } = await runCli(["worker", join(FIXTURES, "tasks.ts")], { ...unused, ...env });
  expect([code, stderr]).toEqual([2, expect.stringContaining(says)]);
  expect(stdout + stderr).not.toContain(keys.web.privatePem.split("\n")[1]);
});
