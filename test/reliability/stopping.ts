import { expect } from "vitest";
import type { TestBroker } from "../support/brokers.ts";
import { resultOf, scenario } from "./rig.ts";

export function stopping(servers: TestBroker) {
  scenario(servers, "a busy worker claims nothing more, and on SIGTERM finishes what has started", async (rig) => {
    const tasks = [await rig.send("wait", ["go"], { priority: 3 }), await rig.send("wait", ["go"], { priority: 3 })];
    const worker = await rig.worker(["-c", "1"]);
    await rig.started(tasks[0]);
    expect(await worker.gauge("messages_held")).toBe(1);
    await rig.expectLoad({ ready: 1 });
    worker.signal("SIGTERM");
    await worker.waitForLog("draining");
    rig.open("go");
    expect(await worker.exited).toMatchObject({ code: 0 });
    expect(await resultOf(tasks[0])).toBe("done");
    expect(rig.journal("start")).toHaveLength(1);
    await rig.expectLoad({ ready: 1 });
  });

  scenario(servers, "the shutdown timeout and a second signal requeue a task, and count nothing", async (rig) => {
    const task = await rig.send("wait", ["go"]);
    const timed = await rig.worker(["--shutdown-timeout", "300ms"]);
    await rig.started(task);
    expect(await timed.stop()).toMatchObject({ code: 0 });
    await rig.expectLoad({ ready: 1 });
    const hurried = await rig.worker(["--pool", "processes"]);
    await rig.started(task, 2);
    hurried.signal("SIGTERM");
    await hurried.waitForLog("draining");
    expect(await hurried.stop()).toMatchObject({ code: 0 });
    rig.open("go");
    await rig.worker();
    expect(await resultOf(task)).toBe("done");
    expect(rig.journal("start")).toMatchObject(Array(3).fill({ retries: 0, redelivered: false }));
  });

  scenario(servers, "a task that was acknowledged early fails where another would be requeued", async (rig) => {
    const worker = await rig.worker(["--shutdown-timeout", "100ms"]);
    const [rejected, aborted] = [await rig.send("reject.once"), await rig.send("wait.once", ["go"])];
    await rig.started(aborted);
    await worker.waitForLog((line) => line.id === rejected.id);
    expect(await worker.stop()).toMatchObject({ code: 0 });
    expect([await rejected.state(), await aborted.state()]).toEqual(["FAILURE", "FAILURE"]);
    await expect(resultOf(rejected)).rejects.toMatchObject({ type: "Reject" });
    await expect(resultOf(aborted)).rejects.toMatchObject({ type: "WorkerLostError" });
    await rig.expectLoad({ ready: 0, scheduled: 0, quarantined: 0 });
  });

  scenario(servers, "a switch from quick tasks to long ones leaves nothing hoarded", async (rig) => {
    await Promise.all(Array.from({ length: 1500 }, () => rig.send("quick", [], { ignoreResult: true })));
    const long = await Promise.all(Array.from({ length: 30 }, () => rig.send("block", ["go"])));
    const worker = await rig.worker(["-c", "2"]);
    await rig.started(long[0]);
    await rig.expectLoad({ ready: 29 });
    expect(await worker.gauge("messages_held")).toBe(1);
    rig.open("go");
    await Promise.all(long.map(resultOf));
    expect(rig.journal("start")).toMatchObject(Array(30).fill({ redelivered: false }));
  });
}
