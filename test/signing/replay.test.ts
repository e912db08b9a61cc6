import { readFileSync } from "node:fs";
import { beforeAll, describe, test } from "vitest";
import { tempFile, uniqueName } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";
import { ENFORCING, EVERY_PAIR, type Rig, senderOn, startRig } from "./rig.ts";

const env = {
  ...ENFORCING,
  CELERY_POOL_AUDIENCE: "production",
  CELERY_POOL_MAX_AGE: "10m",
  CELERY_POOL_REPLAY_GUARD: "true",
};

describe.concurrent.each(EVERY_PAIR)("$name with an audience, a maximum age and the guard", ({ language, broker }) => {
  let rig: Rig;
  let sentAsleep: string[];
  beforeAll(async () => {
    const queue = uniqueName();
    sentAsleep = await senderOn(broker)(
      `
      production = client(web_key, "production")
      ids = [production.send_task("tasks.add", (1, 2), queue=queue).id for _ in range(4)]
      production.AsyncResult(ids[0]).revoke()
      stranger.control.revoke(ids[1])
      stored = [f"celery-pool:1:revoked:{id}" for id in ids]
      app.backend.client.set(stored[2], "unsigned")
      app.backend.client.set(stored[3], app.backend.client.get(stored[0]))
      ids`,
      { queue },
    );
    rig = await startRig(language, broker, { env, queue });
  });

  test("honours a revocation sent before it started, if a trusted key signed it for that task", async ({ expect }) => {
    const states = await rig.run("[outcome(id)[0] for id in ids]", { ids: sentAsleep });
    expect(states).toEqual(["REVOKED", "SUCCESS", "SUCCESS", "SUCCESS"]);
  });

  test("keeps a revocation for a week, or until after a later ETA", async ({ expect }) => {
    const days = await rig.run(`
      sent = [production.send_task("tasks.add", queue=spare_queue(), countdown=days * 86400) for days in (1, 30)]
      production.control.revoke([each.id for each in sent])
      [round(app.backend.client.ttl(f"celery-pool:1:revoked:{each.id}") / 86400) for each in sent]`);
    expect(days).toEqual([7, 31]);
  });

  test("refuses another audience's tasks, and those with none", async ({ expect }) => {
    const code = "[client(web_key, name).send_task('tasks.add', (1, 2), queue=queue).id for name in ('staging', None)]";
    const ids = await rig.run<string[]>(code);
    expect(await Promise.all(ids.map(rig.reasonFor))).toEqual(["wrong_audience", "wrong_audience"]);
  });

  test("counts a task's age from when it was due", async ({ expect }) => {
    const [old, overdue, due] = await rig.run(`
      def signed_an_hour_ago(**options):
          message = resigned(production, capture(production, "tasks.add", 1, 2, **options), skew=-3600)
          put(queue, message)
          return message["headers"]["id"]
      [signed_an_hour_ago(), signed_an_hour_ago(countdown=-1800), signed_an_hour_ago(countdown=-1)]`);
    expect([await rig.reasonFor(old), await rig.reasonFor(overdue)]).toEqual(["too_old", "too_old"]);
    expect(await rig.run("outcome(due)", { due })).toEqual(["SUCCESS", 3]);
  });

  test("refuses a message that has completed, and lets retries through", async ({ expect }) => {
    const [path, name] = [tempFile("runs", ""), uniqueName()];
    const [id, mark] = await rig.run(
      `
      globals()[name] = message = capture(production, "tasks.probe", path)
      put(queue, message)
      signed = profile_of(production).verifier().verify(signed_parts(message), "task")
      [message["headers"]["id"], f"celery-pool:1:completed:{signed.unique_id}"]`,
      { path, name },
    );
    await waitFor(() => rig.run("outcome(id) and app.backend.client.exists(mark)", { id, mark }));
    await rig.run("put(queue, globals()[name])", { name });
    expect(await rig.reasonFor(id)).toBe("replayed");
    expect(readFileSync(path, "utf8").trim().split("\n")).toHaveLength(1);
    expect(await rig.run("result(production.send_task('tasks.flaky', [3], queue=queue))")).toBe(3);
  });
});
