import type { ConnectionContext, ConnectionSettings } from "../connection/options.ts";
import { ConfigError } from "../errors.ts";
import { AmqpBackend } from "./amqp.ts";
import type { BackendSettings, ResultBackend } from "./backend.ts";
import { RedisBackend } from "./redis/backend.ts";
import { RpcBackend } from "./rpc.ts";

const AMQP = /^\s*(?:amqps?|pyamqp|librabbitmq):\/\//i;
const REDIS = /^\s*(?:rediss?|redis\+socket|socket|sentinel):\/\//i;

export function isRedisBackend({ url }: ConnectionSettings): boolean {
  return REDIS.test(url);
}

/** Throws a ConfigError for wrong settings. No driver is loaded, and no connection opens, until one is needed. */
export function openBackend(settings: BackendSettings, context: ConnectionContext = {}): ResultBackend {
  const url = String(settings.connection.url).trim();
  if (REDIS.test(url)) return new RedisBackend(settings, context);
  if (/^rpc(?::\/\/|$)/i.test(url)) return new RpcBackend(settings, context);
  if (/^amqp(?::\/\/)?$/i.test(url)) {
    if (AMQP.test(settings.broker.url)) return new AmqpBackend({ ...settings, connection: settings.broker }, context);
    throw new ConfigError("The result backend amqp:// means the broker, which is not RabbitMQ; give its full URL");
  }
  if (AMQP.test(url)) return new AmqpBackend(settings, context);
  throw new ConfigError(
    "Cannot use the result backend URL: its scheme is missing or not supported; start it with redis://, rediss://, redis+socket://, sentinel://, rpc://, amqp:// or amqps://",
  );
}
