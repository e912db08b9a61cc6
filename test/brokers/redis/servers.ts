import { Redis } from "ioredis";
import { type RedisOptions, startRedis } from "../../../scripts/services/redis.ts";
import { cleanUp } from "../../support/cleanup.ts";

/** A Redis that the test may configure and crash. */
export async function ownRedis(options?: RedisOptions) {
  const server = await startRedis(options);
  cleanUp(() => server.stop());
  return server;
}

/** A plain client, to see and change what is stored. */
export function rawClient(url: string): Redis {
  const redis = new Redis(url, { protocol: 2, maxRetriesPerRequest: null, retryStrategy: () => 50 });
  redis.on("error", () => {});
  cleanUp(() => redis.disconnect());
  return redis;
}

/** How many commands the server has run, those in scripts included. */
export async function commandCount(redis: Redis): Promise<number> {
  return Number(/total_commands_processed:(\d+)/.exec(await redis.info("stats"))?.[1]);
}
