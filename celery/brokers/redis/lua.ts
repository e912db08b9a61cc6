import { type Redis, type RedisArgument, RedisScript } from "../../connection/redis.ts";
import type { Keys, QueueKeys } from "./keys.ts";

/** How long a holder may be silent before its messages go back to the queue. */
export const LEASE_MS = 10_000;

// Redis never undoes a script that fails halfway, so each move writes the new copy before it deletes the old.
const PRELUDE = `
local LEASE = ${LEASE_MS}
local sep, plan = ARGV[1], cjson.decode(ARGV[2])

local function queueAt(index)
  local at = (index - 1) * 6
  return {
    list = KEYS[at + 1], holders = KEYS[at + 2], scheduled = KEYS[at + 3], parked = KEYS[at + 4],
    quarantine = KEYS[at + 5], heldPrefix = KEYS[at + 6],
  }
end

local clock
local function now()
  if not clock then
    local time = redis.call('TIME')
    clock = time[1] * 1000 + math.floor(time[2] / 1000)
  end
  return clock
end

-- A Redis that is out of memory lets a script go on once it has written. Draining is what frees memory, so start
-- with a write that is always allowed and changes nothing.
local writing
local function startWriting(queue)
  writing = writing or redis.call('ZREM', queue.holders, '')
end

local function listOf(queue, step)
  return tostring(step) == '0' and queue.list or queue.list .. sep .. step
end

-- The list that a held or parked message came from, by its id.
local function homeOf(queue, id)
  return listOf(queue, string.match(id, '^%d+'))
end

local function heldBy(queue, holder)
  return queue.heldPrefix .. string.sub(holder, 1, 36)
end

-- The envelope as it was sent, and the counts that were put in front of its first key.
local function splitHistory(envelope)
  local open, lost, deaths, rest = string.match(
    envelope, '^(%s*{)"celery_pool_history": ?{"v": ?1, ?"lost": ?(%d+), ?"deaths": ?(%d+)},()')
  if not open then return envelope, 0, 0 end
  return open .. string.sub(envelope, rest), tonumber(lost), tonumber(deaths)
end

local function withHistory(original, lost, deaths)
  local open, rest = string.match(original, '^(%s*{)()%s*"')
  if not open then return original end
  local history = '"celery_pool_history":{"v":1,"lost":%d,"deaths":%d},'
  return open .. string.format(history, math.min(lost, 1e6), math.min(deaths, 1e6)) .. string.sub(original, rest)
end
`;

/** A script over work queues. It finds them with `queueAt(n)`, its settings in `plan`, and `extra` from ARGV[3] on. */
export class QueueScript {
  readonly #script: RedisScript;

  constructor(body: string) {
    this.#script = new RedisScript(PRELUDE + body);
  }

  run(redis: Redis, keys: Keys, queues: QueueKeys[], plan: object, extra: RedisArgument[] = []): Promise<unknown> {
    const names: string[] = [];
    for (const { list, holders, scheduled, parked, quarantine, heldPrefix } of queues) {
      names.push(list, holders, scheduled, parked, quarantine, heldPrefix);
    }
    return this.#script.run(redis, names, [keys.sep, JSON.stringify(plan), ...extra]);
  }
}
