import { beforeAll, describe, test } from "vitest";
import { type Rig, startRig } from "../signing/rig.ts";
import { brokers } from "../support/brokers.ts";
import { CELERY_VERSIONS } from "../support/python.ts";

const cases = brokers.flatMap((broker) => CELERY_VERSIONS.map((version) => ({ broker, version, name: broker.name })));

describe.concurrent.each(cases)("Celery $version with the add-on, on $name", ({ broker, version }) => {
  let rig: Rig;
  beforeAll(async () => {
    rig = await startRig("python", broker, { python: { version } });
  });

  test("runs workflows and retries, whose steps its prefork child signs", async ({ expect }) => {
    const results = await rig.run(`
      step = lambda name, *args: web.signature(f"tasks.{name}", args, queue=queue)
      sent = [
          (step("add", 1, 2) | step("add", 3)).delay(),
          chord([step("add", n, n) for n in range(5)], step("total"), app=web).delay(),
          step("flaky", 2).delay(),
          step("become", queue).delay(),
      ]
      [result(each) for each in sent]`);
    expect(results).toEqual([6, 20, 2, 2]);
  });

  test("verifies compressed bodies, protocol v1, and headers of every type", async ({ expect }) => {
    const [compressed, v1, headers] = await rig.run(
      `
      from datetime import datetime
      from decimal import Decimal
      old = Celery(set_as_current=False)
      celery_pool.sign(old, web_key)
      old.conf.task_protocol = 1
      custom = {"text": "é😀", "float": 1.0, "big": 2**62 + 1, "list": [1, None, {"a": True}], "cost": Decimal("1.50")}
      [
          result(web.send_task("tasks.flaky", (1,), queue=queue, compression="zlib")),
          result(old.send_task("tasks.add", (2, 3), queue=queue)),
          result(web.send_task("tasks.headers", [*custom, "at"], queue=queue, headers={**custom, "at": datetime(2030, 1, 2, 3, 4, 5, 6)})),
      ]`,
    );
    expect([compressed, v1]).toEqual([1, 5]);
    expect(headers).toMatchObject({ text: "é😀", float: 1, big: 2 ** 62, list: [1, null, { a: true }] });
    expect(JSON.stringify([headers.cost, headers.at])).toMatch(/1\.50.*2030/);
  });

  test("sets forgeries aside without a result, and obeys only signed commands", async ({ expect }) => {
    const ids = await rig.run<string[]>(`
      renamed = capture(web, "tasks.add", 1, 2)
      renamed["headers"]["task"] = "tasks.unknown"
      put(queue, renamed)
      [each.send_task("tasks.add", (1, 2), queue=queue).id for each in (unsigned, stranger)] + [renamed["headers"]["id"]]`);
    expect(await Promise.all(ids.map(rig.reasonFor))).toEqual(["unsigned", "unknown_key", "bad_signature"]);
    expect(await rig.run("[app.backend.get_state(id) for id in ids]", { ids })).toEqual(Array(3).fill("PENDING"));
    const [refused, obeyed, stats] = await rig.run(`
      limit = dict(task_name="tasks.sleep", rate_limit="5/s")
      [command(each, worker, "rate_limit", **limit) for each in (unsigned, web)] + [command(unsigned, worker, "stats")]`);
    expect([refused.error, obeyed.ok]).toEqual([expect.stringContaining("unsigned"), expect.any(String)]);
    expect(stats.celery_pool).toMatchObject({
      refused_tasks: { unsigned: 1, unknown_key: 1, bad_signature: 1 },
      refused_commands: { unsigned: 1 },
    });
  });
});
