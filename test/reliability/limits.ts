import { expect } from "vitest";
import type { TestBroker } from "../support/brokers.ts";
import { waitFor } from "../support/wait.ts";
import { resultOf, scenario } from "./rig.ts";

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

export function limits(servers: TestBroker) {
  scenario(servers, "time limits, expiry and stray errors end one task and spare its neighbour", async (rig) => {
    const worker = await rig.worker();
    const neighbour = await rig.send("wait", ["go"]);
    await rig.started(neighbour);
    const late = await rig.send("mark", [], { countdown: 6, expires: 5 });
    const soft = await rig.send("wait", ["never"], { softTimeLimit: 0.2 });
    const hard = await rig.send("nap", [600_000], { timeLimit: 0.2 });
    await expect(resultOf(soft)).rejects.toMatchObject({ type: "SoftTimeLimitExceeded" });
    await expect(resultOf(hard)).rejects.toMatchObject({ type: "TimeLimitExceeded" });
    expect(await resultOf(await rig.send("stray", ["rejection"]))).toBe(null);
    await expect(resultOf(await rig.send("stray", ["exception"]))).rejects.toThrow("stray exception");
    await worker.waitForLog("unhandled rejection");
    rig.open("go");
    expect(await resultOf(neighbour)).toBe("done");
    expect(rig.journal("start", neighbour)).toHaveLength(1);
    await expect(resultOf(late)).rejects.toMatchObject({ type: "TaskRevokedError" });
    expect(rig.journal("start", late)).toEqual([]);
    expect(worker.output.includes("consumer_timeout")).toBe(servers.name === "rabbitmq");
  });

  scenario(servers, "child processes are killed at a hard limit, and replaced by count and by memory", async (rig) => {
    await rig.worker(["-P", "processes", "-c", "1", "--max-tasks-per-child", "2", "--max-memory-per-child", "200MB"]);
    const stuck = await rig.send("block", ["never"], { timeLimit: 1 });
    await expect(resultOf(stuck)).rejects.toMatchObject({ type: "TimeLimitExceeded" });
    const { pid } = await rig.started(stuck);
    await waitFor(() => !isAlive(pid));
    const pids: number[] = [];
    for (const megabytes of [0, 0, 200, 0]) {
      const task = await rig.send("grow", [megabytes]);
      await resultOf(task);
      pids.push((await rig.started(task)).pid);
    }
    expect(pids.map((each) => pids.indexOf(each))).toEqual([0, 0, 2, 3]);
  });
}
