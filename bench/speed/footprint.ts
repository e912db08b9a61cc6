import { readdirSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { checkOutcome, fill } from "./backlog.ts";
import { ourWorker } from "./commands.ts";
import type { Stage } from "./stage.ts";
import type { Trial } from "./trial.ts";

const WIRING = { broker: "redis", results: true, signed: true } as const;

function residentMegabytes(pid: number): number {
  return (Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) * 1024) / 1e6;
}

function cpuSeconds(pid: number): number {
  const threads = readdirSync(`/proc/${pid}/task`);
  const times = threads.map((id) => Number.parseInt(readFileSync(`/proc/${pid}/task/${id}/schedstat`, "utf8"), 10));
  return times.reduce((sum, ns) => sum + ns, 0) / 1e9;
}

/** Counts the commands inside scripts too. */
async function redisCommands(stage: Stage): Promise<number> {
  return Number(/total_commands_processed:(\d+)/.exec(await stage.redis.info("stats"))?.[1]);
}

const idle: Trial = {
  group: "idle",
  name: "celery-pool",
  once: true,
  async run(stage, scale) {
    await fill(stage, "redis", 1, "each");
    return stage.withProgram(ourWorker(stage), WIRING, async (worker) => {
      await worker.until("its first task", () => stage.results.dbsize());
      await sleep(10_000 * scale);
      const seconds = 30 * scale;
      const [cpu, commands] = [cpuSeconds(worker.pid), await redisCommands(stage)];
      await sleep(seconds * 1000);
      return {
        MB: residentMegabytes(worker.pid),
        "% of a core": (100 * (cpuSeconds(worker.pid) - cpu)) / seconds,
        "commands/s": ((await redisCommands(stage)) - commands - 1) / seconds,
      };
    });
  },
};

const loaded: Trial = {
  group: "memory",
  name: "celery-pool",
  once: true,
  async run(stage, scale) {
    const total = Math.ceil(1_000_000 * scale);
    await fill(stage, "redis", total, "batch");
    return stage.withProgram(ourWorker(stage), WIRING, async (worker) => {
      const peaks = [0, 0, 0, 0];
      const finished = async (): Promise<boolean> => {
        const done = await stage.results.dbsize();
        const quarter = Math.min(3, Math.floor((4 * done) / total));
        peaks[quarter] = Math.max(peaks[quarter] ?? 0, residentMegabytes(worker.pid));
        return done === total;
      };
      await worker.until("every task", finished, 600_000);
      await checkOutcome(stage, worker, true);
      return Object.fromEntries(peaks.map((peak, quarter) => [`peak MB in quarter ${quarter + 1}`, peak]));
    });
  },
};

export const FOOTPRINT: Trial[] = [idle, loaded];
