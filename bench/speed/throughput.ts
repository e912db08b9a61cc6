import { checkOutcome, drainRate, fill, type Signing } from "./backlog.ts";
import { CELERY_POOLS, celeryWorker, gopherWorker, nodePeer, nodeProgram, ourWorker } from "./commands.ts";
import { QUEUE, type Stage, type Wiring } from "./stage.ts";
import type { Trial } from "./trial.ts";

interface Contender {
  name: string;
  /** Enough for a few seconds. */
  tasks: number;
  command(stage: Stage): string[];
  signing?: Signing;
  task?: string;
  /** It has no result backend, so its progress is read from the queue. */
  noResults?: boolean;
}

function draining(group: string, broker: Wiring["broker"], contender: Contender): Trial {
  const { name, signing = "none", task } = contender;
  const wiring = { broker, results: broker === "redis" && !contender.noResults, signed: signing !== "none" };
  return {
    group,
    name,
    async run(stage, scale) {
      const total = Math.ceil(contender.tasks * scale);
      const command = contender.command(stage);
      await fill(stage, broker, total, signing, task);
      const done = async (): Promise<number> => {
        if (wiring.results) return stage.results.dbsize();
        if (broker === "redis") return total - (await stage.redis.llen(QUEUE));
        return total - (await (await stage.rabbit()).channel.checkQueue(QUEUE)).messageCount;
      };
      return stage.withProgram(command, wiring, async (worker) => {
        const rate = await drainRate(worker, total, done);
        await checkOutcome(stage, worker, wiring.results);
        return { "tasks/s": rate };
      });
    },
  };
}

const bullMq: Trial = {
  group: "redis",
  name: "BullMQ",
  async run(stage, scale) {
    const total = Math.ceil(60 * scale) * 1000;
    const wiring = { broker: "redis", results: false, signed: false } as const;
    await stage.runToEnd(nodePeer("bullmq-fill", total), wiring);
    const done = (): Promise<number> => stage.redis.zcard(`bull:${QUEUE}:completed`);
    return {
      "tasks/s": await stage.withProgram(nodePeer("bullmq"), wiring, (worker) => drainRate(worker, total, done)),
    };
  },
};

const celery = (tasks: number): Contender[] =>
  CELERY_POOLS.map((pool) => ({ name: `Celery ${pool}`, tasks, command: () => celeryWorker(pool) }));
const bare = (): string[] => nodeProgram("bare-loop.ts");

const ON_REDIS: Contender[] = [
  { name: "celery-pool, unsigned", tasks: 120_000, command: ourWorker },
  { name: "celery-pool, signed in batches", tasks: 100_000, command: ourWorker, signing: "batch" },
  { name: "celery-pool, signed", tasks: 50_000, command: ourWorker, signing: "each" },
  ...celery(2500),
  { name: "celery-node", tasks: 15_000, command: () => nodePeer("celery-node") },
  { name: "gopher-celery, no results", tasks: 40_000, command: gopherWorker, noResults: true },
  { name: "bare loop", tasks: 120_000, command: bare },
  { name: "bare loop, verifying", tasks: 50_000, command: () => [...bare(), "verify"], signing: "each" },
];

const ON_RABBITMQ: Contender[] = [
  { name: "celery-pool, unsigned", tasks: 60_000, command: ourWorker },
  { name: "celery-pool, signed", tasks: 40_000, command: ourWorker, signing: "each" },
  ...celery(8000),
  { name: "bare loop", tasks: 60_000, command: bare },
];

const waiting = { name: "celery-pool", tasks: 80_000, task: "bench.wait" };

export const THROUGHPUT: Trial[] = [
  ...ON_REDIS.map((contender) => draining("redis", "redis", contender)),
  bullMq,
  ...ON_RABBITMQ.map((contender) => draining("rabbitmq", "amqp", contender)),
  draining("waiting", "redis", { ...waiting, command: (stage) => ourWorker(stage, 2000) }),
];
