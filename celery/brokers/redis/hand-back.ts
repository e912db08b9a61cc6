import { QueueScript } from "./lua.ts";
import type { Server } from "./server.ts";

const BATCH = 500;

const UNPARK = new QueueScript(`
local queue = queueAt(1)
startWriting(queue)
local ids = redis.call('ZRANGE', queue.scheduled, 0, plan.count - 1)
for _, id in ipairs(ids) do
  local envelope = redis.call('HGET', queue.parked, id)
  if envelope then redis.call('LPUSH', homeOf(queue, id), envelope) end
  redis.call('ZREM', queue.scheduled, id)
  redis.call('HDEL', queue.parked, id)
end
return #ids
`);

/** Moves parked messages to the back of Kombu's lists, soonest first. Their `eta` header still holds them back. */
export async function unparkAll(server: Server, queue: string): Promise<number> {
  const keys = server.keys.queue(queue);
  // A worker that is still running parks them again, so stop at the count that there was.
  const total = await server.request("count parked messages", (redis) => redis.zcard(keys.scheduled));
  let moved = 0;
  while (moved < total) {
    const plan = { count: Math.min(BATCH, total - moved) };
    const count = await server.request("move parked messages", (redis) => UNPARK.run(redis, server.keys, [keys], plan));
    if (count === 0) break;
    moved += Number(count);
  }
  return moved;
}
