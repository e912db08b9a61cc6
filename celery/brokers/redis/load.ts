import type { Redis } from "../../connection/redis.ts";
import { ConnectionError } from "../../errors.ts";
import { parseInstant } from "../../serialization/time.ts";
import type { Holder, QueueLoad } from "../broker.ts";
import type { Keys } from "./keys.ts";
import { QueueScript } from "./lua.ts";

const SOON_MS = 10_000;
const MAX_HOLDERS = 10_000;
/** Entries of each long list whose ETA is looked at. */
const SAMPLES = 5;
const MAX_SAMPLE_BYTES = 65_536;

const MEASURE = new QueueScript(`
local queue, lists = queueAt(1), {}
for index, step in ipairs(plan.steps) do lists[index] = listOf(queue, step) end
-- Most queues of a large fleet are empty, and cost one command.
if redis.call('EXISTS', queue.holders, queue.scheduled, queue.quarantine, unpack(lists)) == 0 then
  return { 0, 0, 0, 0, {}, {} }
end
local due = redis.call('ZCOUNT', queue.scheduled, '-inf', now())
local ready, samples = due, {}
for _, list in ipairs(lists) do
  local length = redis.call('LLEN', list)
  ready = ready + length
  for number = 1, length > ${SAMPLES} and ${SAMPLES} or 0 do
    local envelope = redis.call('LINDEX', list, math.floor(length * (number - 0.5) / ${SAMPLES}))
    if #envelope > ${MAX_SAMPLE_BYTES} then break end
    local at = string.find(envelope, '"eta":', 1, true)
    local eta = at and string.match(envelope, '^"eta": ?"([^"]+)"', at)
    if eta then samples[#samples + 1] = { string.sub(eta, 1, 64), length } end
  end
end
local holders, leases = {}, redis.call('ZRANGE', queue.holders, 0, ${MAX_HOLDERS - 1}, 'WITHSCORES')
for index = 1, #leases, 2 do
  local held = redis.call('HLEN', heldBy(queue, leases[index]))
  local expired = tonumber(leases[index + 1]) <= now() and 1 or 0
  if held > 0 then holders[#holders + 1] = { string.sub(leases[index], 38, 400), held, expired } end
end
return {
  ready,
  redis.call('ZCARD', queue.scheduled) - due,
  redis.call('ZCOUNT', queue.scheduled, '-inf', now() + ${SOON_MS}) - due,
  redis.call('LLEN', queue.quarantine),
  holders,
  samples,
}
`);

/** One atomic reading, so a message that is on the move is counted exactly once. */
export async function measureQueue(redis: Redis, keys: Keys, queue: string): Promise<QueueLoad> {
  const reply = await MEASURE.run(redis, keys, [keys.queue(queue)], { steps: keys.steps });
  const [ready, scheduled, dueSoon, quarantined, holders, samples] = list(reply);
  return {
    exists: true,
    ready: count(ready),
    notDue: Math.min(
      count(ready),
      Math.floor(list(samples).reduce<number>((sum, each) => sum + notDue(each), 0) / SAMPLES),
    ),
    scheduled: count(scheduled),
    dueSoon: count(dueSoon),
    quarantined: count(quarantined),
    holders: list(holders).map(readHolder),
  };
}

// The operator reads servers that other people name, so the reply's shape is not taken on trust.
function readHolder(value: unknown): Holder {
  const [node, held, expired] = list(value);
  return { node: typeof node === "string" ? node : malformed(), held: count(held), expired: expired === 1 };
}

/** The length of the sample's list if its ETA is far off, and otherwise nothing. */
function notDue(sample: unknown): number {
  const [eta, length] = list(sample);
  return (parseInstant(String(eta)) ?? 0) > Date.now() + SOON_MS ? count(length) : 0;
}

function list(value: unknown): unknown[] {
  return Array.isArray(value) ? value : malformed();
}

function count(value: unknown): number {
  return typeof value === "number" && Number.isSafeInteger(value) && value >= 0 ? value : malformed();
}

function malformed(): never {
  throw new ConnectionError("The broker's answer is not a queue's load; check that the URL leads to Redis");
}
