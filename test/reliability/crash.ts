import { randomUUID } from "node:crypto";
import { expect } from "vitest";
import { text, to } from "../brokers/fixtures.ts";
import { rawClient } from "../brokers/redis/servers.ts";
import type { TestBroker } from "../support/brokers.ts";
import { runCli } from "../support/cli.ts";
import { waitFor } from "../support/wait.ts";
import { PAST_A_LEASE_MS, resultOf, scenario, withQuickHeartbeat } from "./rig.ts";

export function crashes(servers: TestBroker) {
  scenario(
    servers,
    "after kill -9 a peer runs the task, unless it is acknowledged early or has succeeded",
    async (rig) => {
      const victim = await rig.worker();
      const tasks = [
        await rig.send("wait", ["go"]),
        await rig.send("wait.once", ["go"]),
        await rig.send("wait", ["go"]),
      ];
      const [plain, once, stored] = tasks;
      await Promise.all(tasks.map((task) => rig.started(task)));
      const peer = await rig.worker();
      const success = { task_id: stored.id, status: "SUCCESS", result: "earlier", traceback: null, children: [] };
      await rawClient(servers.backendUrl).set(`celery-task-meta-${stored.id}`, JSON.stringify(success));
      await victim.kill();
      expect(await rig.started(plain, 2)).toMatchObject({ node: peer.node, retries: 0, redelivered: true });
      await peer.waitForLog("task had already succeeded");
      rig.open("go");
      expect([await resultOf(plain), await resultOf(stored)]).toEqual(["done", "earlier"]);
      await peer.stop();
      await rig.expectLoad({ ready: 0, quarantined: 0 });
      expect([once, stored].map((task) => rig.journal("start", task).length)).toEqual([1, 1]);
    },
  );

  scenario(servers, "a redelivered success sends its next step only if that is not on record", async (rig) => {
    const redeliver = async (sent: boolean) => {
      const [id, next] = [randomUUID(), randomUUID()];
      const success = { task_id: id, status: "SUCCESS", result: 1, children: sent ? [[[next, null], null]] : [] };
      await rawClient(servers.backendUrl).set(`celery-task-meta-${id}`, JSON.stringify(success));
      const chain = [{ task: "mark", args: [], kwargs: {}, options: { task_id: next, queue: rig.queue } }];
      const content = { body: Buffer.from(JSON.stringify([[], {}, { chain }])), contentType: "application/json" };
      const headers = { task: "mark", id, redelivered: true };
      await rig.broker.publish(text("", { ...content, headers }), to(rig.queue));
      return { id: next };
    };
    const [, owed] = [await redeliver(true), await redeliver(false)];
    const worker = await rig.worker();
    await rig.started(owed);
    await worker.stop();
    await rig.expectLoad({ ready: 0 });
    expect(rig.journal("start")).toMatchObject([owed]);
  });

  scenario(servers, "a task that blocks, runs, drains or waits for longer than a lease runs once", async (rig) => {
    const tasks = [];
    const holders = [];
    for (const name of ["block", "wait"]) {
      holders.push(await rig.worker(["-c", "1"], withQuickHeartbeat));
      tasks.push(await rig.send(name, ["go"]));
      await rig.started(tasks[tasks.length - 1]);
    }
    const [blocked, draining] = holders;
    draining.signal("SIGTERM");
    const idle = await rig.worker();
    const clock = await rig.send("mark", [], { countdown: PAST_A_LEASE_MS / 1000 });
    expect(await rig.started(clock)).toMatchObject({ node: idle.node });
    expect([await blocked.probe("/healthz"), await draining.probe("/healthz")]).toEqual([200, 200]);
    expect(await draining.probe("/readyz")).toBe(503);
    rig.open("go");
    expect(await Promise.all(tasks.map(resultOf))).toEqual(["done", "done"]);
    expect(await draining.exited).toMatchObject({ code: 0 });
    expect(rig.journal("start")).toHaveLength(3);
    expect(blocked.output).not.toContain("connection lost");
  });

  scenario(servers, "a worker that was frozen finds its message gone, aborts the signal, and works on", async (rig) => {
    const frozen = await rig.worker([], withQuickHeartbeat);
    const task = await rig.send("wait", ["go"]);
    await rig.started(task);
    const peer = await rig.worker();
    frozen.signal("SIGSTOP");
    expect(await rig.started(task, 2)).toMatchObject({ node: peer.node });
    frozen.signal("SIGCONT");
    const abort = await waitFor(() => rig.journal("abort", task)[0]);
    expect(abort).toMatchObject({ node: frozen.node, reason: "TaskAbortedError" });
    rig.open("go");
    expect(await resultOf(task)).toBe("done");
    await peer.stop();
    expect(await rig.started(await rig.send("mark"))).toMatchObject({ node: frozen.node });
  });

  scenario(
    servers,
    "a task that keeps killing its child is failed and quarantined, and can be requeued",
    async (rig) => {
      await rig.worker(["--pool", "processes", "-c", "2", "--max-deaths", "2"]);
      const neighbour = await rig.send("wait", ["cure"]);
      await rig.started(neighbour);
      const poison = await rig.send("poison", [0, "cure"]);
      await expect(resultOf(poison)).rejects.toMatchObject({ type: "WorkerLostError" });
      await rig.send("unheard.of");
      await rig.expectLoad({ quarantined: 2 });
      expect(rig.journal("start", poison)).toHaveLength(2);
      expect(await rig.command("quarantine", "list")).toMatchObject([
        { reason: "poison", task: "poison", taskId: poison.id },
        { reason: "unknown_task" },
      ]);
      const shown = await runCli(["quarantine", "show", poison.id, "-Q", rig.queue], rig.env);
      expect(shown.stdout).toMatch(/killed its process 2 times.*\[\[0, ?"cure"\]/s);
      rig.open("cure");
      expect(await rig.command("quarantine", "requeue", poison.id)).toEqual({ requeued: 1 });
      expect(await rig.started(poison, 3)).toMatchObject({ redelivered: false });
      expect(await rig.command("quarantine", "purge", "--all")).toEqual({ purged: 1 });
      await rig.expectLoad({ quarantined: 0 });
      expect(await resultOf(neighbour)).toBe("done");
      expect(rig.journal("start", neighbour)).toHaveLength(1);
    },
  );
}
