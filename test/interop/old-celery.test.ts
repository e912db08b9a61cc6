import { beforeAll, describe, expect, test } from "vitest";
import { newSystem, type Running, setups } from "../protocol/system.ts";
import { taskCases } from "../protocol/task-cases.ts";
import { uniqueName } from "../support/scratch.ts";

describe.each(setups)("on $name", (setup) => {
  const shared = {} as Running;

  beforeAll(async () => {
    const system = await newSystem(setup);
    const worker = await system.worker({ options: { resultExtended: true } });
    Object.assign(shared, { system, worker, app: system.client() });
  });

  describe.each(["5.2", "5.5"] as const)("from Celery %s", (version) => {
    const running = {} as Running;

    beforeAll(() => {
      Object.assign(running, shared, { python: shared.system.python({ version }) });
    });

    describe.concurrent("a task", () => taskCases(running));

    test("it is that version, and can inspect and revoke", async () => {
      const { python, worker, app } = running;
      expect(await python.run("celery.__version__")).toMatch(new RegExp(`^${version}\\.`));
      const ping = await python.run("app.control.inspect([node], timeout=30).ping()", { node: worker.node });
      expect(ping).toEqual({ [worker.node]: { ok: "pong" } });
      const id = await python.run(`r = app.send_task("tasks.now", countdown=3600); r.revoke(); r.id`);
      await expect(app.asyncResult(id).get()).rejects.toMatchObject({ type: "TaskRevokedError" });
    });

    test("it reads the numbers and the ETA in our headers", async () => {
      const queue = uniqueName();
      await running.app.sendTask("tasks.add", { queue, timeLimit: 300, eta: new Date("2030-01-01T00:00:00.123Z") });
      const code = `
        import kombu, celery.utils.time
        with app.connection() as connection:
            headers = kombu.Queue(queue)(connection).get(no_ack=True).headers
        [headers["timelimit"], celery.utils.time.maybe_iso8601(headers["eta"]).microsecond]`;
      expect(await running.python.run(code, { queue })).toEqual([[300, null], 123_000]);
    });

    test("a datetime arrives as that version writes it", async () => {
      const code = `from datetime import datetime; app.send_task("tasks.kinds", [datetime(2030, 1, 2)]).get(timeout=30)`;
      const seen = version === "5.2" ? "String:2030-01-02T00:00:00" : "Date:2030-01-02T00:00:00.000Z";
      expect(await running.python.run(code)).toEqual([seen]);
    });
  });
});
