import { setTimeout as sleep } from "node:timers/promises";
import { quantile } from "../quantile.ts";
import { fill } from "./backlog.ts";
import { CELERY_POOLS, celeryProducer, celeryWorker, nodeProgram, ourWorker } from "./commands.ts";
import { QUEUE, type Stage, type Wiring } from "./stage.ts";
import type { Trial } from "./trial.ts";

const SIGNED: Wiring = { broker: "redis", results: false, signed: true };
const UNSIGNED: Wiring = { ...SIGNED, signed: false };
const WARM_UP_SENDS = 100;

interface Side {
  name: string;
  wiring: Wiring;
  worker(stage: Stage): string[];
  producer(job: "publish" | "stamp", count: number): string[];
}

const OURS: Side = {
  name: "celery-pool, signed",
  wiring: SIGNED,
  worker: ourWorker,
  producer: (job, count) => nodeProgram("producer.ts", job, count),
};
const CELERY = CELERY_POOLS.map(
  (pool): Side => ({
    name: `Celery ${pool}`,
    wiring: UNSIGNED,
    worker: () => celeryWorker(pool),
    producer: celeryProducer,
  }),
);

function publishing({ name, wiring, producer }: Omit<Side, "worker">, tasks: number): Trial {
  return {
    group: "publish",
    name,
    async run(stage, scale) {
      const total = Math.ceil(tasks * scale);
      const seconds = await stage.runToEnd(producer("publish", total), wiring);
      if ((await stage.redis.llen(QUEUE)) < total) throw new Error(`${name} did not publish every task`);
      return { "tasks/s": total / seconds };
    },
  };
}

function latency({ name, wiring, worker, producer }: Side): Trial {
  return {
    group: "latency",
    name,
    async run(stage, scale) {
      const total = WARM_UP_SENDS + Math.ceil(400 * scale);
      await fill(stage, "redis", 1, wiring.signed ? "each" : "none");
      return stage.withProgram(worker(stage), wiring, async (program) => {
        await program.until("its first task", async () => (await stage.redis.llen(QUEUE)) === 0);
        await stage.runToEnd(producer("stamp", total), wiring);
        const delays = (): number[] => [...program.output.matchAll(/^delay (\d+)/gm)].map(([, ns]) => Number(ns) / 1e6);
        await program.until("every task", () => delays().length === total);
        const measured = delays().slice(WARM_UP_SENDS);
        return { "p50 ms": quantile(measured, 0.5), "p99 ms": quantile(measured, 0.99) };
      });
    },
  };
}

function starting({ name, wiring, worker }: Side): Trial {
  return {
    group: "start",
    name,
    async run(stage) {
      await fill(stage, "redis", 1, wiring.signed ? "each" : "none");
      const command = worker(stage);
      const began = performance.now();
      return stage.withProgram(command, { ...wiring, results: true }, async (program) => {
        while ((await stage.results.dbsize()) === 0) {
          if (program.exit) throw new Error(`${name} ended:\n${program.output}`);
          await sleep(5);
        }
        return { ms: performance.now() - began };
      });
    },
  };
}

function chordOf(members: number): Trial {
  const wiring = { ...SIGNED, results: true };
  return {
    group: "chord",
    name: `${members.toLocaleString("en")} members`,
    run: (stage, scale) =>
      stage.withProgram(ourWorker(stage), wiring, async () => ({
        ms: 1000 * (await stage.runToEnd(nodeProgram("producer.ts", "chord", Math.ceil(members * scale)), wiring)),
      })),
  };
}

export const TIMINGS: Trial[] = [
  publishing(OURS, 100_000),
  publishing({ name: "Celery", wiring: UNSIGNED, producer: celeryProducer }, 6000),
  ...[OURS, ...CELERY].map(latency),
  ...[OURS, ...CELERY].map(starting),
  chordOf(5000),
  chordOf(50_000),
];
