import { RedisScript } from "../../connection/redis.ts";
import { parseInstant } from "../../serialization/time.ts";
import type { Server } from "./server.ts";

// Only the two texts travel, since a body may be large.
const HEADS = new RedisScript(`
local function textOf(envelope, name)
  local at = string.find(envelope, '"' .. name .. '":', 1, true)
  return string.sub(at and string.match(envelope, '^": ?"([^"]+)"', at + #name + 1) or '', 1, 65536)
end
local heads = {}
for _, list in ipairs(KEYS) do
  local envelope = redis.call('LINDEX', list, -1)
  if envelope then heads[#heads + 1] = { textOf(envelope, 'celery_pool_signature'), textOf(envelope, 'eta') } end
end
return heads
`);

/** Celery's messages do not say when they were sent, so only a signed one can tell. */
export async function oldestReady(server: Server, queue: string): Promise<number | undefined> {
  const heads = await server.request("read a queue", (redis) => HEADS.run(redis, server.keys.lists(queue), []));
  const times = (heads as [string, string][]).flatMap(([signature, eta]) => {
    const signed = signedAt(signature);
    return signed === undefined ? [] : [Math.max(signed, parseInstant(eta) ?? 0)];
  });
  return times.length === 0 ? undefined : Math.min(...times);
}

function signedAt(signature: string): number | undefined {
  const claims = Buffer.from(signature.split(".")[1] ?? "", "base64url").toString();
  try {
    const { time } = JSON.parse(claims);
    return Number.isSafeInteger(time) ? time : undefined;
  } catch {
    return undefined;
  }
}
