import { createHash } from "node:crypto";
import { Batcher } from "../../connection/batcher.ts";
import { type RedisArgument, RedisScript } from "../../connection/redis.ts";
import type { RedisStore } from "./store.ts";

// KEYS: the tasks' keys. ARGV: the expiry in ms, a value for each key, and optionally for each key the SHA-1 of a
// value that may be replaced. Returns the position and the present value of each key whose state it cannot read.
const STORE = new RedisScript(`
local expiry, count, unread = ARGV[1], #KEYS, {}
local function set(key, value, ...)
  if expiry == '0' then return redis.call('SET', key, value, ...) end
  return redis.call('SET', key, value, 'PX', expiry, ...)
end
for i = 1, count do
  local key, value = KEYS[i], ARGV[i + 1]
  local written = set(key, value, 'NX')
  if not written then
    local old = redis.pcall('GET', key)
    local status = type(old) ~= 'string' and '' or string.match(old, '^{"status": ?"([^"]*)"')
    if not status and redis.sha1hex(old) ~= ARGV[count + i + 1] then
      unread[#unread + 1] = {i - 1, old}
    elseif status ~= 'SUCCESS' then
      written = set(key, value)
    end
  end
  if written then redis.call('PUBLISH', key, value) end
end
return unread
`);

interface Write {
  id: string;
  value: string | Buffer;
  /** The SHA-1 of a stored value that was read here, and is no SUCCESS. */
  replaces?: string;
}

/** Stores and publishes states in batches, and never replaces SUCCESS. */
export class StateWriter {
  readonly #store: RedisStore;
  readonly #batcher = new Batcher<Write>((writes) => this.#writeAll(writes), {
    items: 1000,
    bytes: 4 * 1024 * 1024,
    sizeOf: ({ value }) => value.length,
  });

  constructor(store: RedisStore) {
    this.#store = store;
  }

  write(id: string, value: string | Buffer): Promise<void> {
    return this.#store.connected(() => this.#batcher.add({ id, value }));
  }

  drained(): Promise<void> {
    return this.#batcher.drained();
  }

  // The script reads only plain JSON. Anything else is read here, and replaced only if it has not changed since.
  async #writeAll(writes: Write[]): Promise<void> {
    const store = this.#store;
    for (let left = writes; left.length > 0; ) {
      const round = left;
      const keys = round.map(({ id }) => store.taskKey(id));
      const args: RedisArgument[] = [store.expiresMs];
      for (const { value } of round) args.push(value);
      for (const { replaces } of round) if (replaces) args.push(replaces);
      const unread = (await store.commandNow((redis) => STORE.runBuffer(redis, keys, args))) as [number, Buffer][];
      left = unread.flatMap(([position, old]) => {
        const write = round[position] as Write;
        const meta = store.codec.decodeMeta(write.id, old);
        if (!(meta instanceof Error) && meta.status === "SUCCESS") return [];
        return { ...write, replaces: createHash("sha1").update(old).digest("hex") };
      });
    }
  }
}
