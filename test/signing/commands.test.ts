import { beforeAll, describe, test } from "vitest";
import { tempFile, uniqueName } from "../support/scratch.ts";
import { CROSSED, EACH_LANGUAGE, ENFORCING, keys, type Rig, startRig } from "./rig.ts";

const PASSWORD = "hunter2-hunter2";
const limited = { key: keys.stranger.publicPem, commands: ["rate_limit"] };
const trustFile = tempFile("trust.json", JSON.stringify({ version: 1, keys: [{ key: keys.web.publicPem }, limited] }));

const ask = (rig: Rig, sender: string, method: string, args = {}) =>
  rig.run(`command(${sender}, worker, method, **args)`, { method, args });

describe.concurrent.each(CROSSED)("$name that enforces", ({ language, broker }) => {
  let rig: Rig;
  let started: number;
  beforeAll(async () => {
    // Servers without a password take any.
    const backend = broker.backendUrl.replace("://", `://default:${PASSWORD}@`);
    const env = { ...ENFORCING, CELERY_POOL_TRUSTED_KEYS: trustFile, CELERY_RESULT_BACKEND: backend };
    const config = { reporting_url: `postgres://app:${PASSWORD}@localhost/reports` };
    started = Date.now() / 1000;
    rig = await startRig(language, broker, { env, python: { pool: "solo", config } });
  });

  test("answers what Flower asks without a signature, and tells no secret", async ({ expect }) => {
    const asked = ["ping", "stats", "active", "reserved", "scheduled", "registered", "revoked", "active_queues"];
    for (const method of [...asked, "conf", "report", "clock", "heartbeat", "enable_events"]) {
      const reply = await ask(rig, "unsigned", method);
      expect(reply?.error, method).toBeUndefined();
      for (const secret of [PASSWORD, keys.worker.privatePem.split("\n")[1], keys.worker.seed.toString("hex")]) {
        expect(JSON.stringify(reply), method).not.toContain(secret);
      }
    }
  });

  test("obeys any other command only from a key that may send it", async ({ expect }) => {
    const task_id = uniqueName();
    const commands = { revoke: { task_id }, cancel_consumer: { queue: rig.queue }, disable_events: {}, shutdown: {} };
    for (const [method, args] of Object.entries(commands)) {
      expect((await ask(rig, "unsigned", method, args)).error).toMatch(/unsigned|no signature/);
      expect((await ask(rig, "stranger", method, args)).error).toMatch(/not_permitted|may not/);
    }
    await ask(rig, "unsigned", "hello", { from_node: "other@test", revoked: [task_id] });
    expect(await ask(rig, "unsigned", "revoked")).not.toContain(task_id);
    expect(await rig.run("result(web.send_task('tasks.add', (1, 2), queue=queue, task_id=task_id))", { task_id })).toBe(
      3,
    );

    expect(await ask(rig, "stranger", "rate_limit", { task_name: "tasks.echo", rate_limit: "9/s" })).toHaveProperty(
      "ok",
    );
    expect(await ask(rig, "web", "revoke", { task_id })).toHaveProperty("ok");
    expect(await ask(rig, "unsigned", "revoked")).toContain(task_id);
  });

  test("obeys a signed command once, within a minute, and only where it was sent", async ({ expect }) => {
    const limits = await rig.run(
      `
      def limit(rate, destination=worker, skew=0):
          arguments = {"task_name": "tasks.total", "rate_limit": rate}
          return signed_command(web, {"method": "rate_limit", "arguments": arguments, "destination": [destination]}, skew)

      def after(message):
          broadcast(message)
          return next(each for each in command(unsigned, worker, "registered") if "tasks.total" in each)

      before_start = limit("6/s", skew=started - time.time())
      first, other = limit("1/s"), limit("3/s", "other@test")
      redirected = {**other, "body": other["body"].replace(b"other@test", worker.encode())}
      refused = [first, redirected, limit("4/s", skew=-70), limit("5/s", skew=120), before_start]
      [after(each) for each in (first, limit("2/s"), *refused)]`,
      { started },
    );
    expect(limits).toEqual(["1/s", ...Array(6).fill("2/s")].map((rate) => `tasks.total [rate_limit=${rate}]`));
  });
});

describe.concurrent.each(EACH_LANGUAGE)("$name", ({ language, broker }) => {
  test("can be told to obey Flower's buttons, and still refuses unsigned tasks", async ({ expect }) => {
    const env = { ...ENFORCING, CELERY_POOL_ALLOW_UNSIGNED_COMMANDS: "true" };
    const rig = await startRig(language, broker, { env, python: { pool: "solo" } });
    expect(await ask(rig, "unsigned", "revoke", { task_id: uniqueName() })).toHaveProperty("ok");
    const stored = `
      app.backend.client.set(f"celery-pool:1:revoked:{queue}", "unsigned")
      outcome(web.send_task("tasks.add", (1, 2), queue=queue, task_id=queue).id)[0]`;
    expect(await rig.run(stored)).toBe("REVOKED");
    expect(await rig.reasonFor(await rig.run("unsigned.send_task('tasks.add', (1, 2), queue=queue).id"))).toBe(
      "unsigned",
    );
  });
});
