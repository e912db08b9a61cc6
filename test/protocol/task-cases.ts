import { expect, test } from "vitest";
import { waitFor } from "../support/wait.ts";
import { quarantined } from "./quarantined.ts";
import { notesOf, type Running } from "./system.ts";

export function taskCases(it: Running): void {
  /** Sends from Python, and gives the id. */
  const send = (task: string, options: object = {}): Promise<string> =>
    it.python.run("app.send_task(task, **options).id", { task: `tasks.${task}`, options });
  /** Waits here, so that the one Python process is free for the other cases, and then reads in Python. */
  async function get(id: string) {
    await it.app.asyncResult(id).get({ propagate: false });
    return it.python.run("app.AsyncResult(id).get(timeout=30)", { id });
  }
  const call = async (task: string, options?: object) => get(await send(task, options));
  const stateOf = (id: string): Promise<string> => it.python.run("app.AsyncResult(id).state", { id });

  test("binds positional and keyword arguments to its params, as Python would", async () => {
    const url = "https://example.com/cat.png";
    expect(await call("resize", { args: [url] })).toEqual({ url, width: 320 });
    expect(await call("resize", { args: [url], kwargs: { width: 64 } })).toEqual({ url, width: 64 });
    expect(await call("echo", { args: [1], kwargs: { a: 2 } })).toEqual({ args: [1], kwargs: { a: 2 } });
  });

  test.each([
    ["resize", { kwargs: { width: 64 } }, /needs the parameter "url"/],
    ["resize", { args: ["https://example.com", "wide"] }, /"width"/],
    ["resize", { args: ["https://example.com"], kwargs: { url: "x" } }, /two values/],
    ["add", { kwargs: { x: 1, y: 2 } }, /declare its params/],
  ])("%s with %j fails at once with a TypeError that names the cause", async (task, options, message) => {
    await expect(call(task, options)).rejects.toMatchObject({
      type: "TypeError",
      message: expect.stringMatching(message),
    });
  });

  test("sees its message through currentTask", async () => {
    const options = {
      headers: { tenant: "acme" },
      root_id: "root",
      parent_id: "parent",
      expires: 600,
      countdown: 0.05,
    };
    const id = await send("context", options);
    expect(await it.app.asyncResult(id).get()).toEqual({
      ...{ id, name: "tasks.context", retries: 0, rootId: "root", parentId: "parent", hostname: it.worker.node },
      ...{ eta: expect.any(Date), expires: expect.any(Date), queue: "celery", headers: { tenant: "acme" } },
    });
  });

  test("does not start before an ETA that is given in another zone", async () => {
    const [id, due] = await it.python.run(`
      from datetime import datetime, timedelta, timezone
      eta = datetime.now(timezone(timedelta(hours=8))) + timedelta(seconds=0.5)
      [app.send_task("tasks.now", eta=eta).id, int(eta.timestamp() * 1000)]`);
    expect(await get(id)).toBeGreaterThanOrEqual(due);
  });

  test("that expires before it is due is revoked", async () => {
    const id = await send("now", { countdown: 1, expires: 0.9 });
    await expect(get(id)).rejects.toMatchObject({ type: "TaskRevokedError", message: "TaskRevokedError: expired" });
    expect(await stateOf(id)).toBe("REVOKED");
  });

  test("that fails is raised in Python, and only an unexpected error is logged with a stack", async () => {
    const [unexpected, expected] = await Promise.all([send("fail"), send("fail", { args: [true] })]);
    await expect(get(unexpected)).rejects.toMatchObject({ type: "RangeError", message: "RangeError: too wide" });
    await expect(get(expected)).rejects.toMatchObject({ type: "NotFound" });
    expect(await it.python.run("app.AsyncResult(id).traceback", { id: unexpected })).toMatch(/at .*app\.ts/);
    const logged = (id: string, level: string) =>
      it.worker.waitForLog((line) => line.id === id && line.level === level);
    expect(JSON.stringify(await logged(unexpected, "error"))).toContain("app.ts");
    expect(JSON.stringify(await logged(expected, "warn"))).not.toContain("app.ts");
  });

  test("retries under its id with its headers, up to maxRetries", async () => {
    const headers = { tenant: "acme" };
    expect(await call("flaky", { args: [2], headers })).toEqual({ retries: 2, headers });
    await expect(call("flaky", { args: [3] })).rejects.toMatchObject({ type: "MaxRetriesExceededError" });
  });

  test("backs off between automatic retries, and then fails with its own error", async () => {
    const id = await send("backoff");
    await expect(get(id)).rejects.toMatchObject({ message: "RangeError: try 2" });
    await waitFor(() => notesOf(it.worker, id).length === 3);
    const [first, second, third] = it.worker.logs.filter((line) => line.id === id && line.step).map(({ time }) => time);
    expect(second - first).toBeGreaterThanOrEqual(99);
    expect(third - second).toBeGreaterThanOrEqual(199);
  });

  test("shows RETRY and its cause while it waits", async () => {
    const id = await send("later");
    await waitFor(async () => (await it.app.asyncResult(id).state()) === "RETRY");
    expect(await it.python.run("repr(app.AsyncResult(id).info)", { id })).toBe("NotFound('not yet')");
  });

  test("reports STARTED and its own progress to a Python client", async () => {
    const states = await it.python.run(`
      seen = []
      result = app.AsyncResult(celery.uuid())
      app.backend.add_pending_result(result)
      app.send_task("tasks.progress", task_id=result.id, countdown=0.2)
      result.get(timeout=30, on_message=seen.append)
      # Celery also hands on_message what arrives late for the client's earlier tasks.
      [[meta["status"], meta["result"]] for meta in seen if meta["task_id"] == result.id]`);
    expect(states).toEqual([
      ["STARTED", { pid: expect.any(Number), hostname: it.worker.node }],
      ["PROGRESS", { done: 1 }],
      ["SUCCESS", "done"],
    ]);
  });

  test("stores nothing when it is ignored, or ignores its result, unless the call asks for it", async () => {
    const [ignored, silent] = await Promise.all([send("ignore"), send("silent", { ignore_result: null })]);
    const unwanted = await send("sleep", { args: [0], ignore_result: true });
    await waitFor(() => [ignored, silent, unwanted].every((id) => notesOf(it.worker, id).length === 1));
    expect(await call("silent", { ignore_result: false })).toBeNull();
    expect(await Promise.all([ignored, silent, unwanted].map(stateOf))).toEqual(["PENDING", "PENDING", "PENDING"]);
  });

  test("that rejects its message runs again, or is quarantined", async () => {
    expect(await call("reject", { args: [true] })).toBe("second time");
    const id = await send("reject", { args: [false] });
    await expect(get(id)).rejects.toMatchObject({ type: "Reject" });
    expect(await quarantined(it.system, id)).toMatchObject({ reason: "rejected" });
  });

  test("that the worker does not know fails with NotRegistered, and is kept", async () => {
    const id = await send("unknown");
    await expect(get(id)).rejects.toMatchObject({
      type: "NotRegistered",
      message: expect.stringContaining("tasks.unknown"),
    });
    expect(await quarantined(it.system, id)).toMatchObject({ reason: "unknown_task" });
  });

  test("runs inside its middleware, and then its hooks", async () => {
    const id = await send("hooked", { args: [false] });
    expect(await get(id)).toBe("<value>");
    await waitFor(() => notesOf(it.worker, id).length >= 6);
    expect(notesOf(it.worker, id)).toEqual(["before", "after", "retry", "before", "after", "success <value>"]);
  });

  test("meets its soft time limit and then its hard one", async () => {
    const id = await send("hooked", { args: [true], soft_time_limit: 0.05, time_limit: 1 });
    await expect(get(id)).rejects.toMatchObject({ type: "TimeLimitExceeded" });
    await waitFor(() => notesOf(it.worker, id).length >= 4);
    expect(notesOf(it.worker, id)).toEqual(["before", "soft timeout", "hard timeout", "failure TimeLimitExceeded"]);
    const soft = call("sleep", { args: [60], soft_time_limit: 0.05, time_limit: 300 });
    await expect(soft).rejects.toMatchObject({ type: "SoftTimeLimitExceeded" });
  });

  test("stores an extended result", async () => {
    const id = await send("echo", { args: [1], kwargs: { a: 2 } });
    await get(id);
    const code =
      "r = app.AsyncResult(id); [r.name, r.args, r.kwargs, r.worker, r.retries, r.queue, r.date_done.tzname()]";
    expect(await it.python.run(code, { id })).toEqual([
      "tasks.echo",
      [1],
      { a: 2 },
      it.worker.node,
      0,
      "celery",
      "UTC",
    ]);
  });

  test("arrives in protocol v1", async () => {
    const id = await it.python.run(`
      import os, celery_pool
      v1 = Celery("v1", set_as_current=False)
      v1.conf.task_protocol = 1
      if "CELERY_POOL_SIGNING_KEY" in os.environ:
          celery_pool.sign(v1)
      v1.send_task("tasks.flaky", [1, "v1"], countdown=0.05).id`);
    expect(await get(id)).toMatchObject({ retries: 1, value: "v1" });
  });
}
