import { RedisScript } from "../../connection/redis.ts";

// Every script takes the same keys: the parts, who has reported, the size, what Python's add_to_chord added to the
// size, the saved group, and the claim on the body.
const KEYS = "local parts, reported, size, added, saved, claim = unpack(KEYS)";

/** ARGV: the size, the expiry in ms. A live claim stays, since its holder is sending the body. */
export const OPEN_CHORD = new RedisScript(`${KEYS}
if redis.call('GET', claim) == 'done' then redis.call('DEL', claim) end
redis.call('SET', size, ARGV[1])
if ARGV[2] ~= '0' then redis.call('PEXPIRE', size, ARGV[2]) end
`);

/**
 * Answers `done`, `waiting` for other parts, `claimed`, or `held` by someone else.
 * Celery before 5.7 adds parts without noting who reported, so then a repeat is looked for among the parts.
 */
export const ADD_PART = new RedisScript(`${KEYS}
local id, score, part, ordered, expiry, token, span = unpack(ARGV)
if redis.call('GET', claim) == 'done' then return 'done' end
local count = redis.call(ordered == '1' and 'ZCARD' or 'LLEN', parts)
local fresh = redis.call('SADD', reported, id .. ':' .. score) == 1
if fresh and ordered == '1' and count >= redis.call('SCARD', reported) then
  for _, other in ipairs(redis.call('ZRANGEBYSCORE', parts, score, score, 'LIMIT', 0, 16)) do
    if string.sub(other, 1, #id + 6) == '[1, "' .. id .. '"' then fresh = false end
  end
end
if fresh and ordered == '1' then
  count = count + redis.call('ZADD', parts, score, part)
elseif fresh then
  count = redis.call('RPUSH', parts, part)
end
if expiry ~= '0' then
  for _, key in ipairs({parts, reported, size, added, saved}) do redis.call('PEXPIRE', key, expiry) end
end
local wanted = tonumber(redis.call('GET', size))
if not wanted or count < wanted + (tonumber(redis.call('GET', added)) or 0) then return 'waiting' end
return redis.call('SET', claim, token, 'NX', 'PX', span) and 'claimed' or 'held'
`);

/** ARGV: the token, and how many ms longer to hold the claim; 0 releases it. */
export const HOLD_CLAIM = new RedisScript(`${KEYS}
if redis.call('GET', claim) == ARGV[1] then redis.call('PEXPIRE', claim, ARGV[2]) end
`);

/** ARGV: for how many ms a part that is reported again is ignored. */
export const CLOSE_CHORD = new RedisScript(`${KEYS}
redis.call('UNLINK', parts, reported, size, added)
redis.call('SET', claim, 'done', 'PX', ARGV[1])
`);
