import { RedisScript } from "../../connection/redis.ts";
import { parseWire, stringifyWire } from "../../serialization/json.ts";
import { asNumber, asObject, type Wire } from "../../serialization/wire.ts";
import type { UnackedMessage } from "../broker.ts";
import { boundQueues } from "./bindings.ts";
import type { Server } from "./server.ts";

/** Each looks at about a hundred entries. */
const MAX_PAGES = 10_000;

// An entry is [envelope, exchange, routing key]. The bodies stay in Redis.
const SCAN = new RedisScript(`
local page, entries, now = redis.call('HSCAN', KEYS[1], ARGV[1], 'COUNT', 100), {}, redis.call('TIME')[1]
local function text(value) return type(value) == 'string' and string.sub(value, 1, 1024) or '' end
for index = 1, #page[2], 2 do
  local tag = page[2][index]
  local read, entry = pcall(cjson.decode, page[2][index + 1])
  if read and type(entry) == 'table' and type(entry[1]) == 'table' then
    local id = type(entry[1].headers) == 'table' and entry[1].headers.id
    local age = now - (tonumber(redis.call('ZSCORE', KEYS[2], tag)) or now)
    entries[#entries + 1] = { tag, text(entry[2]), text(entry[3]), text(id), math.floor(age) }
  end
end
return { page[1], entries }
`);

// The push comes first, so that a Redis that refuses it has lost nothing.
const RESTORE = new RedisScript(`
if redis.call('HEXISTS', KEYS[1], ARGV[1]) == 0 then return 0 end
redis.call('RPUSH', KEYS[3], ARGV[2])
redis.call('ZREM', KEYS[2], ARGV[1])
return redis.call('HDEL', KEYS[1], ARGV[1])
`);

type Page = [cursor: string, entries: [tag: string, exchange: string, routingKey: string, id: string, age: number][]];

/** The hash is shared by every queue of the database, so each entry's route is followed to see whose it is. */
export async function listUnacked(server: Server, queue: string): Promise<UnackedMessage[]> {
  const found = new Map<string, UnackedMessage>();
  const routes = new Map<string, boolean>();
  let cursor = "0";
  for (let pages = 0; pages < MAX_PAGES && (pages === 0 || cursor !== "0"); pages++) {
    const page = await server.request("read unacked messages", (redis) =>
      SCAN.run(redis, server.keys.unacked, [cursor]),
    );
    [cursor] = page as Page;
    for (const [tag, exchange, routingKey, id, age] of (page as Page)[1]) {
      const route = JSON.stringify([exchange, routingKey]);
      if (!routes.has(route)) routes.set(route, await leadsOnlyTo(server, exchange, routingKey, queue));
      if (routes.get(route)) found.set(tag, { tag, taskId: id || undefined, overdue: age >= server.visibilityTimeout });
    }
  }
  return [...found.values()];
}

/** Where a route leads to several queues, nothing says which of them an entry came from. */
async function leadsOnlyTo(server: Server, name: string, routingKey: string, queue: string): Promise<boolean> {
  if (name === "") return routingKey === queue;
  const members = await server.request("read bindings", (redis) => redis.smembers(server.keys.bindings(name)));
  // Only a topic exchange's members have a pattern.
  const type = members.some((member) => member.split(server.keys.sep)[1]) ? "topic" : "direct";
  const queues = boundQueues(server.keys, members, { name, type }, routingKey);
  return queues.length === 1 && queues[0] === queue;
}

export async function restoreUnacked(server: Server, queue: string, tags: string[]): Promise<number> {
  const { keys } = server;
  let restored = 0;
  for (const tag of tags) {
    restored += await server.request("restore a message", async (redis) => {
      const entry = await redis.hget(keys.unacked[0], tag);
      const envelope = entry === null ? undefined : asObject((parseWire(entry) as Wire[])[0]);
      if (envelope === undefined) return 0;
      const properties = asObject(envelope.properties);
      for (const marked of [asObject(envelope.headers), asObject(properties?.delivery_info)]) {
        if (marked) marked.redelivered = true;
      }
      const list = keys.list(queue, keys.stepOf(asNumber(properties?.priority)));
      return Number(await RESTORE.run(redis, [...keys.unacked, list], [tag, stringifyWire(envelope)]));
    });
  }
  return restored;
}
