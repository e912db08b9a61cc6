import { beforeAll, expect, test } from "vitest";
import { waitFor } from "../support/wait.ts";
import type { Running } from "./system.ts";

// Celery's own receiver and state, as Flower and celery-exporter use them.
const MONITOR = `
import threading
state, heard = app.events.State(), []
def on_event(event):
    if "elect" not in event["type"]:  # Celery's state cannot take an election's events
        state.event(event)
    heard.append(event)
def monitor():
    with app.connection() as connection:
        app.events.Receiver(connection, handlers={"*": on_event}).capture(wakeup=True)
threading.Thread(target=monitor, daemon=True).start()`;

export function eventCases(it: Running): void {
  const switchEvents = async (method: "enableEvents" | "disableEvents") =>
    (await it.app.control[method]({ destination: it.worker.node, timeout: 30 }))[it.worker.node]?.ok;
  /** The task's events, once the last of them has come. */
  const eventsOf = (id: string, last: string) =>
    waitFor(async () => {
      const events = await it.python.run("[event for event in heard if event.get('uuid') == id]", { id });
      return events.at(-1)?.type === `task-${last}` && events;
    });
  const typesOf = (events: { type: string }[]) => events.map(({ type }) => type.replace("task-", ""));

  beforeAll(async () => {
    await it.python.run(MONITOR);
    await waitFor(() => it.python.run("len(heard)"));
  });

  test("a worker is alive in Celery's state, and sends task events only when asked", async () => {
    const code = "w = state.workers[node]; [w.alive, w.sw_ident, w.pid, w.active, len(w.loadavg)]";
    expect(await it.python.run(code, { node: it.worker.node })).toEqual([
      true,
      "celery-pool",
      it.worker.child.pid,
      0,
      3,
    ]);
    const quiet = await it.app.sendTask("tasks.now");
    await quiet.get();
    expect([await switchEvents("enableEvents"), await switchEvents("enableEvents")]).toEqual([
      "task events enabled",
      "task events already enabled",
    ]);
    await eventsOf((await it.app.sendTask("tasks.now")).id, "succeeded");
    expect(await it.python.run("id in state.tasks", { id: quiet.id })).toBe(false);
  });

  test("a task's life reaches Celery's state, in order and on time", async () => {
    const { id } = await it.app.sendTask("tasks.flaky", { args: [1, "é"] });
    const events = await eventsOf(id, "succeeded");
    expect(typesOf(events)).toEqual(["received", "started", "retried", "received", "started", "succeeded"]);
    const clocks = events.map(({ clock }: { clock: number }) => clock);
    expect(clocks).toEqual(clocks.toSorted((a: number, b: number) => a - b));
    for (const event of events) expect(Math.abs(event.timestamp - event.local_received)).toBeLessThan(60);
    expect(await it.python.run("state.tasks[id].as_dict()", { id })).toMatchObject({
      ...{ name: "tasks.flaky", state: "SUCCESS", args: "(1, 'é')", kwargs: "{}", retries: 1, root_id: id },
      ...{ result: "{'retries': 1, 'value': 'é', 'headers': {}}", runtime: expect.any(Number) },
    });
  });

  test("failure, expiry and rejection have their events", async () => {
    const failed = await it.app.sendTask("tasks.fail");
    const expired = await it.app.sendTask("tasks.now", { countdown: 0.3, expires: 0.29 });
    const rejected = await it.app.sendTask("tasks.reject", { args: [false] });
    expect((await eventsOf(failed.id, "failed")).at(-1)).toMatchObject({
      exception: "RangeError('too wide')",
      traceback: expect.stringContaining("app.ts"),
    });
    expect((await eventsOf(expired.id, "revoked")).at(-1)).toMatchObject({ expired: true, terminated: false });
    expect(typesOf(await eventsOf(rejected.id, "failed"))).toEqual(["received", "started", "rejected", "failed"]);
    expect(await switchEvents("disableEvents")).toBe("task events disabled");
  });

  test("a worker acknowledges an election, and stands in it only to lose", async () => {
    await it.python.run("app.control.election('vote', 'task', {'task': 'tasks.add'})");
    const [candidacy, ack] = await waitFor(async () => {
      const events = await it.python.run("[event for event in heard if event.get('id') == 'vote']");
      return events.length === 2 && events;
    });
    expect(candidacy).toMatchObject({ type: "worker-elect", topic: "task", action: null, cver: 1 });
    expect(candidacy.clock).toBeGreaterThan(2 ** 32);
    expect(ack).toMatchObject({ type: "worker-elect-ack", hostname: it.worker.node });
  });

  test("a producer can announce what it sends", async () => {
    const { id } = await it.system.client({ taskSendSentEvent: true }).sendTask("tasks.add", { args: [1, 2] });
    expect(await eventsOf(id, "sent")).toMatchObject([{ name: "tasks.add", args: "(1, 2)", queue: "celery" }]);
  });
}
