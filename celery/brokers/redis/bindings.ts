import { type Redis, RedisScript } from "../../connection/redis.ts";
import type { Exchange } from "../broker.ts";
import type { Keys } from "./keys.ts";

/** Kombu 5.7 deletes an exchange's bindings once none is permanent and none has been refreshed for this long. */
export const BINDING_LIFE_MS = 3_600_000;

export interface Binding {
  exchange: Exchange;
  routingKey: string;
  queue: string;
}

// Both start with a write that Redis allows when it is out of memory, so that a worker can start and drain it.
const BIND = new RedisScript(`
redis.call('SREM', KEYS[1], '')
redis.call('SADD', KEYS[1], ARGV[1])
redis.call('SADD', KEYS[2], ARGV[1])
`);
const BIND_FOR_NOW = new RedisScript(`
redis.call('SREM', KEYS[1], '')
redis.call('SADD', KEYS[1], ARGV[1])
redis.call('ZADD', KEYS[2], 'GT', redis.call('TIME')[1] * 1000 + ${BINDING_LIFE_MS}, ARGV[2])
`);

export function bindWorkQueue(redis: Redis, keys: Keys, binding: Binding): Promise<unknown> {
  const { name } = binding.exchange;
  return BIND.run(redis, [keys.bindings(name), keys.permanentBindings(name)], [memberOf(keys, binding)]);
}

/** Must be repeated within BINDING_LIFE_MS. */
export function bindPrivateQueue(redis: Redis, keys: Keys, binding: Binding): Promise<unknown> {
  const { name } = binding.exchange;
  return BIND_FOR_NOW.run(redis, [keys.bindings(name), keys.bindingDeadlines], [memberOf(keys, binding), name]);
}

export function unbind(redis: Redis, keys: Keys, binding: Binding): Promise<unknown> {
  return redis.srem(keys.bindings(binding.exchange.name), memberOf(keys, binding));
}

/** The queues that a direct or topic exchange with these members sends a routing key to. */
export function boundQueues(keys: Keys, members: string[], exchange: Exchange, routingKey: string): string[] {
  const queues = new Set<string>();
  for (const member of members) {
    const [bindingKey = "", , ...name] = member.split(keys.sep);
    const matches = exchange.type === "topic" ? topicMatches(bindingKey, routingKey) : bindingKey === routingKey;
    if (matches && name.length > 0) queues.add(name.join(keys.sep));
  }
  return [...queues];
}

function memberOf(keys: Keys, { exchange, routingKey, queue }: Binding): string {
  return [routingKey, exchange.type === "topic" ? kombuPattern(routingKey) : "", queue].join(keys.sep);
}

/** The regular expression that Python producers apply, spelled as Kombu spells it so that the set holds one copy. */
function kombuPattern(bindingKey: string): string {
  const words = bindingKey.split(".").map((word) => {
    if (word === "*") return "[^\\.]+";
    return word === "#" ? ".*?" : word.replaceAll(/[^\p{L}\p{N}#*]/gu, "\\$&");
  });
  return `^${words.join("\\.")}$`;
}

/** By words, as in AMQP. A regular expression read from the broker could take for ever. */
function topicMatches(bindingKey: string, routingKey: string): boolean {
  const words = routingKey.split(".");
  // For each count of words, whether the pattern so far can take exactly that many.
  let reached = [true, ...words.map(() => false)];
  for (const part of bindingKey.split(".")) {
    const before = reached;
    const first = before.indexOf(true);
    if (first < 0) return false;
    reached = before.map((_, count) =>
      part === "#" ? count >= first : before[count - 1] === true && (part === "*" || part === words[count - 1]),
    );
  }
  return reached[words.length] === true;
}
