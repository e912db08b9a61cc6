import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { tempDir } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";
import { notesOf, type Running } from "./system.ts";

/** Python's `app.control` against our worker. These change the worker, so they run one at a time. */
export function commandCases(it: Running): void {
  /** Runs a call in which `inspect` and `**ask` are addressed to the worker, and gives that worker's reply. */
  async function reply(call: string, names: object = {}) {
    const code = `ask = dict(destination=[node], reply=True, timeout=30)
inspect = app.control.inspect([node], timeout=30)
${call}`;
    const replies = await it.python.run(code, { node: it.worker.node, ...names });
    return (Array.isArray(replies) ? replies[0] : replies)[it.worker.node];
  }
  async function startSleeping(send = `app.send_task("tasks.sleep", [600]).id`): Promise<string> {
    const id = await it.python.run(send);
    await waitFor(() => notesOf(it.worker, id).length > 0);
    return id;
  }
  const failureOf = (id: string) => it.app.asyncResult(id).get({ propagate: false });

  test("tells what the worker is and knows", async () => {
    expect(await reply("inspect.ping()")).toEqual({ ok: "pong" });
    expect(await reply("inspect.registered()")).toContain("tasks.add");
    expect(await reply("inspect.registered()")).not.toContain("celery.accumulate");
    expect(await reply("inspect.active_queues()")).toMatchObject([{ name: "celery", exchange: { type: "direct" } }]);
    expect(await reply("inspect.conf()")).toMatchObject({ task_default_queue: "celery", result_extended: true });
    expect((await reply("inspect.report()")).ok).toMatch(/^software -> celery-pool:/);
    expect((await reply("inspect.clock()")).clock).toBeGreaterThan(0);
    expect(await reply("inspect.scheduled()")).toEqual([]);
    expect(await reply("inspect.stats()")).toMatchObject({
      pid: it.worker.child.pid,
      clock: expect.any(String),
      total: { "tasks.fail": 2 },
      pool: { "max-concurrency": 16 },
      broker: { port: Number(new URL(it.system.broker.url).port) },
    });
    expect(await reply("app.control.broadcast('constructor', **ask)")).toEqual({
      error: "No such command: constructor",
    });
  });

  test("shows a running task, and terminates it", async () => {
    const id = await startSleeping(`app.send_task("tasks.sleep", [600], shadow="nap").id`);
    const info = { id, name: "nap", type: "tasks.sleep", hostname: it.worker.node, worker_pid: it.worker.child.pid };
    expect(await reply("inspect.active()")).toMatchObject([{ ...info, args: [600], kwargs: {} }]);
    expect(await reply("inspect.active(safe=True)")).toMatchObject([{ args: "[600]", kwargs: "{}" }]);
    expect(await reply("inspect.reserved()")).toEqual([]);
    expect(await reply("inspect.query_task(id, 'other')", { id })).toMatchObject({ [id]: ["active", info] });
    expect(await reply("app.control.revoke(id, **ask)", { id })).toEqual({ ok: `tasks {'${id}'} flagged as revoked` });
    expect(await reply("inspect.active()")).toHaveLength(1);
    expect(await reply("app.control.terminate(id, **ask)", { id })).toEqual({ ok: `terminate: ${id}` });
    expect(await failureOf(id)).toMatchObject({ type: "TaskRevokedError", message: "terminated" });
    expect(await reply("inspect.revoked()")).toEqual([id]);
  });

  test("is answered while a task blocks the event loop", async () => {
    const file = join(tempDir(), "go");
    const id = await startSleeping(`app.send_task("tasks.block", [${JSON.stringify(file)}]).id`);
    expect(await reply("inspect.active()")).toMatchObject([{ id }]);
    writeFileSync(file, "");
    await it.app.asyncResult(id).get();
  });

  test("revokes a task that waits in the broker at once, and leaves a finished one alone", async () => {
    const done = await it.app.sendTask("tasks.fail");
    await done.get({ propagate: false });
    const waiting = await it.app.sendTask("tasks.now", { countdown: "1h" });
    await reply("app.control.revoke(ids, **ask)", { ids: [done.id, waiting.id] });
    expect(await failureOf(waiting.id)).toMatchObject({ type: "TaskRevokedError", message: "revoked" });
    expect(await it.app.asyncResult(done.id).state()).toBe("FAILURE");
  });

  test("revokes by stamp", async () => {
    const stamped = (batch: string, seconds: number) =>
      `app.signature("tasks.sleep", [${seconds}]).set(batch=["${batch}"], stamped_headers=["batch"]).apply_async().id`;
    const running = await startSleeping(stamped("7", 600));
    const answer = await reply("app.control.revoke_by_stamped_headers({'batch': '7'}, terminate=True, **ask)");
    expect(answer.ok).toMatch(/^headers .* revoked$/);
    expect(await failureOf(running)).toMatchObject({ message: "terminated" });
    expect(await failureOf(await it.python.run(stamped("7", 0)))).toMatchObject({ message: "revoked" });
    expect(await failureOf(await it.python.run(stamped("8", 0)))).toBe(0);
    const odd = 'app.signature("tasks.sleep", [0]).set(batch=[{"toString": 1}], stamped_headers=["batch"])';
    expect(await failureOf(await it.python.run(`${odd}.apply_async().id`))).toBe(0);
  });

  test("sets and lifts a rate limit", async () => {
    expect(await reply("app.control.rate_limit('tasks.now', '5/s', **ask)")).toEqual({
      ok: "new rate limit set successfully",
    });
    expect(await reply("inspect.registered()")).toContain("tasks.now [rate_limit=5/s]");
    const sentAt = Date.now();
    const starts = await Promise.all([1, 2, 3].map(async () => (await it.app.sendTask<number>("tasks.now")).get()));
    expect(Math.max(...starts) - sentAt).toBeGreaterThanOrEqual(400);
    expect(await reply("app.control.rate_limit('tasks.now', 0, **ask)")).toEqual({
      ok: "rate limit disabled successfully",
    });
    expect((await reply("app.control.rate_limit('tasks.now', 'fast', **ask)")).error).toMatch(/not a rate/);
    expect(await reply("app.control.rate_limit('nothing', '1/s', **ask)")).toEqual({ error: "unknown task" });
  });

  test("sets and lifts time limits", async () => {
    expect(await reply("app.control.time_limit('tasks.sleep', hard=0.05, **ask)")).toEqual({
      ok: "time limits set successfully",
    });
    expect(await failureOf((await it.app.sendTask("tasks.sleep", { args: [600] })).id)).toMatchObject({
      type: "TimeLimitExceeded",
    });
    await reply("app.control.time_limit('tasks.sleep', **ask)");
    expect(await (await it.app.sendTask("tasks.sleep", { args: [0.1] })).get()).toBe(0.1);
  });

  test("adds and cancels a queue", async () => {
    const added = await reply("app.control.add_consumer('extra', 'media', 'topic', 'image.*', **ask)");
    expect(added).toEqual({ ok: "add consumer extra" });
    const route = { exchange: "media", exchangeType: "topic", routingKey: "image.png" } as const;
    expect(await (await it.app.sendTask("tasks.context", route)).get()).toMatchObject({ queue: "extra" });
    expect(await reply("app.control.cancel_consumer('extra', **ask)")).toEqual({
      ok: "no longer consuming from extra",
    });
    const left = await it.app.sendTask("tasks.now", { queue: "extra" });
    await (await it.app.sendTask("tasks.now")).get();
    expect(await left.state()).toBe("PENDING");
    expect(await reply("inspect.active_queues()")).toMatchObject([{ name: "celery" }]);
  });

  test("shrinks and grows the pool", async () => {
    expect(await reply("app.control.pool_shrink(15, **ask)")).toEqual({ ok: "pool will shrink" });
    expect((await reply("app.control.pool_shrink(1, **ask)")).error).toMatch(/from 1 to/);
    const first = await startSleeping();
    const second = await it.app.sendTask("tasks.add", { args: [1, 2] });
    expect(await reply("inspect.active()")).toMatchObject([{ id: first }]);
    expect(await second.state()).toBe("PENDING");
    expect(await reply("app.control.pool_grow(15, **ask)")).toEqual({ ok: "pool will grow" });
    expect(await second.get()).toBe(3);
    await it.app.control.revoke(first, { terminate: true });
    expect(await failureOf(first)).toMatchObject({ message: "terminated" });
  });
}
