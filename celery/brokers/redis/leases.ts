import type { Link } from "../../connection/link.ts";
import type { Redis } from "../../connection/redis.ts";
import type { Keys, QueueKeys } from "./keys.ts";
import { LEASE_MS, QueueScript } from "./lua.ts";

export const RENEW_EVERY_MS = 2000;
/** After a shorter silence every live holder still has time to reconnect and renew. */
const OUTAGE_MS = 4000;
/** One script stops once it has moved this many, to keep Redis responsive. */
export const REAP_BATCH = 2000;

const REAP = `
local function reap(queue)
  local returned = 0
  while returned < ${REAP_BATCH} do
    local holder = redis.call('ZRANGEBYSCORE', queue.holders, '-inf', now(), 'LIMIT', 0, 1)[1]
    if not holder then break end
    startWriting(queue)
    local held = heldBy(queue, holder)
    local ids, order = redis.call('HKEYS', held), {}
    for _, id in ipairs(ids) do order[id] = tonumber(string.match(id, '%d+$')) end
    -- The last one pushed is served first.
    table.sort(ids, function(a, b) return order[a] > order[b] end)
    for _, id in ipairs(ids) do
      local original, lost, deaths = splitHistory(redis.call('HGET', held, id))
      redis.call('RPUSH', homeOf(queue, id), withHistory(original, lost + 1, deaths))
      redis.call('HDEL', held, id)
    end
    redis.call('ZREM', queue.holders, holder)
    returned = returned + #ids
  end
  return returned
end
`;

const RECOVER = new QueueScript(`${REAP} return reap(queueAt(1))`);

const RENEW = new QueueScript(`${REAP}
local holder, held, returned = ARGV[3], {}, 0
for index = 1, plan.queues do
  local queue = queueAt(index)
  held[index] = redis.call('HKEYS', heldBy(queue, holder))
  -- Also the write that lets the script go on when Redis is out of memory.
  redis.call('ZREM', queue.holders, holder)
  if #held[index] > 0 then redis.call('ZADD', queue.holders, now() + LEASE, holder) end
end
for index = 1, plan.reap and plan.queues or 0 do
  -- A fault in one queue must not fail the renewal.
  local ok, count = pcall(reap, queueAt(index))
  if ok then returned = returned + count end
end
return { held, returned }
`);

/** Extends a holder's leases, and gives the ids that Redis has for it in each queue. With `reap`, recovers too. */
export async function renewLeases(
  redis: Redis,
  keys: Keys,
  holder: string,
  queues: QueueKeys[],
  reap: boolean,
): Promise<{ held: string[][]; returned: number }> {
  const reply = await RENEW.run(redis, keys, queues, { queues: queues.length, reap }, [holder]);
  const [held, returned] = reply as [string[][], number];
  return { held, returned };
}

/** Puts the messages of expired holders at the front of their queue, each with one more lost delivery. */
export async function reapExpired(redis: Redis, keys: Keys, queue: string): Promise<number> {
  return Number(await RECOVER.run(redis, keys, [keys.queue(queue)], {}));
}

/** Leases run out during an outage although their holders live. This says when they have had time to renew. */
export class ReapGuard {
  #heardAt: number | undefined;
  #quietUntil = 0;

  constructor(link: Link<Redis>) {
    link.observe({
      prepare: async (redis) => {
        const info = await redis.info("server").catch(() => "");
        const uptime = /^uptime_in_seconds:(\d+)/m.exec(info)?.[1];
        if (uptime !== undefined) this.#keepQuiet(LEASE_MS - Number(uptime) * 1000);
        this.noteSilence();
      },
    });
  }

  get mayReap(): boolean {
    return performance.now() >= this.#quietUntil;
  }

  /** Call on first wanting Redis, so that a long wait for the first connection counts as an outage. */
  expect(): void {
    this.#heardAt ??= performance.now();
  }

  heard(): void {
    this.#heardAt = performance.now();
  }

  /** Treats the time since Redis was last heard as an outage, if it is long. */
  noteSilence(): void {
    if (performance.now() - (this.#heardAt ?? Number.POSITIVE_INFINITY) > OUTAGE_MS) this.#keepQuiet(LEASE_MS);
  }

  #keepQuiet(ms: number): void {
    this.#quietUntil = Math.max(this.#quietUntil, performance.now() + ms);
  }
}
