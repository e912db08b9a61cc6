import type { ConnectionContext } from "../connection/options.ts";
import type { BackendSettings, ResultBackend } from "./backend.ts";
import { RedisBackend } from "./redis/backend.ts";

/** Throws a ConfigError for wrong settings. No driver is loaded, and no connection opens, until one is needed. */
export function openBackend(settings: BackendSettings, context: ConnectionContext = {}): ResultBackend {
  return new RedisBackend(settings, context);
}
