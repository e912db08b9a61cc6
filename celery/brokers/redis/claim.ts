import type { Redis } from "../../connection/redis.ts";
import { MAX_ENVELOPE_BYTES } from "./envelope.ts";
import type { Keys, QueueKeys } from "./keys.ts";
import { QueueScript } from "./lua.ts";

/** Where a held message goes, other than away. `id` is its field in the holder's hash. */
export type Move =
  | { verb: "release"; id: string }
  | { verb: "park"; id: string; delayMs: number; lost?: number; deaths?: number }
  | { verb: "quarantine"; id: string; header: string };

export interface QueuePlan {
  acks: string[];
  moves: Move[];
  claim: boolean;
}

export interface ClaimPlan {
  queues: QueuePlan[];
  /** How many messages to claim. */
  want: number;
  /** The sequence number of the first of them. */
  sequence: number;
  /** Share `want` among the queues, rather than drain them in order. */
  fair: boolean;
}

/** Messages from one list, numbered on from the run before. One that is too large to fetch comes as its size. */
export type ClaimedRun = [queueIndex: number, step: number, envelopes: (string | number)[]];

export interface ClaimReply {
  runs: ClaimedRun[];
  /** When the next parked message is due. */
  dueInMs: number | undefined;
  /** A key that holds something other than a list. */
  wrongKey: string | undefined;
  /** The indexes of the queues in which some acknowledged messages were no longer held. */
  late: number[];
}

const SCRIPT = new QueueScript(`
local holder, want, sequence = ARGV[3], plan.want, plan.sequence
local runs, late, dueIn, wrongKey = {}, {}, false, false

-- One queue whose name is taken by other data must not stop the rest.
local function onList(command, key, argument)
  local reply = redis.pcall(command, key, argument)
  if type(reply) ~= 'table' or not reply.err then return reply end
  if not string.find(reply.err, 'WRONGTYPE') then return redis.call(command, key, argument) end
  wrongKey = key
  return false
end

local verbs = {}
function verbs.release(queue, move, envelope)
  return onList('RPUSH', homeOf(queue, move.id), envelope)
end
function verbs.quarantine(queue, move, envelope)
  return onList('RPUSH', queue.quarantine, move.header .. '\\n' .. splitHistory(envelope))
end
function verbs.park(queue, move, envelope)
  if move.lost then envelope = withHistory(splitHistory(envelope), move.lost, move.deaths) end
  local id = move.id .. ':' .. string.sub(holder, 1, 36)
  redis.call('HSET', queue.parked, id, envelope)
  return redis.call('ZADD', queue.scheduled, now() + move.delayMs, id)
end

-- A message that is no longer in the hash was settled or reaped, so settling twice is harmless.
local function settle(queue, asked)
  if #asked.acks > 0 and redis.call('HDEL', queue.held, unpack(asked.acks)) < #asked.acks then
    late[#late + 1] = queue.index - 1
  end
  for _, move in ipairs(asked.moves) do
    startWriting(queue)
    local envelope = redis.call('HGET', queue.held, move.id)
    if envelope and verbs[move.verb](queue, move, envelope) then redis.call('HDEL', queue.held, move.id) end
  end
end

-- Moves no more than could be claimed, so that those that are due later do not get in front.
local function promoteDue(queue)
  local first = redis.call('ZRANGE', queue.scheduled, 0, 0, 'WITHSCORES')[2]
  if not first then return end
  local wait = math.max(first - now(), 0)
  dueIn = math.min(dueIn or wait, wait)
  if wait > 0 then return end
  startWriting(queue)
  local due = redis.call('ZRANGEBYSCORE', queue.scheduled, '-inf', now(), 'LIMIT', 0, want)
  for index = #due, 1, -1 do
    local id = due[index]
    local envelope = redis.call('HGET', queue.parked, id)
    if envelope and not onList('RPUSH', homeOf(queue, id), envelope) then
      dueIn = false
      return
    end
    redis.call('ZREM', queue.scheduled, id)
    redis.call('HDEL', queue.parked, id)
  end
end

local function hold(queue, step, envelopes)
  local fields = {}
  for index, envelope in ipairs(envelopes) do
    fields[index * 2 - 1], fields[index * 2] = string.format('%d:%d', step, sequence), envelope
    sequence = sequence + 1
    if #envelope > ${MAX_ENVELOPE_BYTES} then envelopes[index] = #envelope end
  end
  redis.call('HSET', queue.held, unpack(fields))
  redis.call('ZADD', queue.holders, now() + LEASE, holder)
  runs[#runs + 1] = { queue.index - 1, step, envelopes }
end

-- Takes up to 'share' messages, most urgent first, and says whether the queue may have more.
local function take(queue, share)
  while share > 0 and plan.steps[queue.next] do
    local step = plan.steps[queue.next]
    local envelopes = onList('RPOP', listOf(queue, step), share) or {}
    if #envelopes > 0 then hold(queue, step, envelopes) end
    share, want = share - #envelopes, want - #envelopes
    if share > 0 then queue.next = queue.next + 1 end
  end
  return share == 0
end

local open = {}
for index, asked in ipairs(plan.queues) do
  local queue = queueAt(index)
  queue.index, queue.next, queue.held = index, 1, heldBy(queue, holder)
  settle(queue, asked)
  if asked.claim and want > 0 then
    promoteDue(queue)
    open[#open + 1] = queue
  end
end
while want > 0 and #open > 0 do
  local share, still = plan.fair and math.max(math.floor(want / #open), 1) or want, {}
  for _, queue in ipairs(open) do
    if take(queue, math.min(share, want)) then still[#still + 1] = queue end
  end
  open = still
end
return { runs, dueIn, wrongKey, late }
`);

/** Settles what a holder has finished with and claims more, in one atomic step. */
export async function settleAndClaim(
  redis: Redis,
  keys: Keys,
  holder: string,
  queues: QueueKeys[],
  plan: ClaimPlan,
): Promise<ClaimReply> {
  const reply = await SCRIPT.run(redis, keys, queues, { ...plan, steps: keys.steps }, [holder]);
  const [runs, dueInMs, wrongKey, late] = reply as [ClaimedRun[], number | null, string | null, number[]];
  return { runs, dueInMs: dueInMs ?? undefined, wrongKey: wrongKey ?? undefined, late };
}
