import { ConfigError } from "../errors.ts";
import { nearestName } from "../settings/nearest-name.ts";
import type { CeleryOptions } from "./options.ts";

const PREFIX = "CELERY_POOL_";

const asText = (text: string): string => text;
const asList = (text: string): string[] => text.split(",").map((item) => item.trim());

function asSwitch(text: string, name: string): boolean {
  if (/^(true|1|yes|on|false|0|no|off)$/i.test(text)) return /^(true|1|yes|on)$/i.test(text);
  throw new ConfigError(`${name} must be true or false`);
}

/** Each variable, with the option that it sets. */
export const VARIABLES: Record<string, [string, (text: string, name: string) => unknown]> = {
  CELERY_BROKER_URL: ["broker", asText],
  CELERY_RESULT_BACKEND: ["backend", asText],
  CELERY_POOL_BROKER_TRANSPORT_OPTIONS: ["brokerTransportOptions", asText],
  CELERY_POOL_RESULT_BACKEND_TRANSPORT_OPTIONS: ["resultBackendTransportOptions", asText],
  CELERY_POOL_BROKER_TLS: ["brokerTls", asText],
  CELERY_POOL_RESULT_BACKEND_TLS: ["resultBackendTls", asText],
  CELERY_POOL_ACCEPT_CONTENT: ["acceptContent", asList],
  CELERY_POOL_SIGNING_KEY: ["signing.key", asText],
  CELERY_POOL_TRUSTED_KEYS: ["signing.trustedKeys", asText],
  CELERY_POOL_SIGNING_MODE: ["signing.mode", (text) => text.toLowerCase()],
  CELERY_POOL_AUDIENCE: ["signing.audience", asText],
  CELERY_POOL_MAX_AGE: ["signing.maxAge", asText],
  CELERY_POOL_REPLAY_GUARD: ["signing.replayGuard", asSwitch],
  CELERY_POOL_ALLOW_UNSIGNED_COMMANDS: ["signing.allowUnsignedCommands", asSwitch],
};

// The command line reads this one.
const KNOWN = [...Object.keys(VARIABLES), "CELERY_POOL_METRICS_PORT"];

/** Options with `signing` spread out, as `signing.key` and so on, so that each can come from a source of its own. */
export type FlatOptions = Record<string, unknown>;

export function flatten({ signing, ...rest }: CeleryOptions): FlatOptions {
  const nested = Object.entries(signing ?? {}).map(([name, value]) => [`signing.${name}`, value]);
  return Object.fromEntries([...Object.entries(rest), ...nested].filter(([, value]) => value !== undefined));
}

/** A variable that is empty counts as not set. */
export function optionsFromEnvironment(env: NodeJS.ProcessEnv = process.env): FlatOptions {
  refuseSlips(env);
  const options: FlatOptions = {};
  for (const [name, [option, read]] of Object.entries(VARIABLES)) {
    const text = env[name]?.trim();
    if (text) options[option] = read(text, name);
  }
  return options;
}

// A mistyped CELERY_POOL_TRUSTED_KEYS would leave a worker unsigned. Names that are not close to ours are left alone,
// and so are the addresses that Kubernetes sets for a Service named celery-pool.
function refuseSlips(env: NodeJS.ProcessEnv): void {
  const endings = new Map(KNOWN.map((name) => [name.replace(/^CELERY_(POOL_)?/, ""), name]));
  for (const name of Object.keys(env)) {
    if (!name.startsWith(PREFIX) || KNOWN.includes(name) || /_SERVICE_(HOST|PORT)|_PORT_\d/.test(name)) continue;
    const meant = endings.get(nearestName(name.slice(PREFIX.length), endings.keys()) ?? "");
    if (meant && !env[name]?.startsWith("tcp://")) {
      throw new ConfigError(`There is no variable ${name}; did you mean ${meant}?`);
    }
  }
}
