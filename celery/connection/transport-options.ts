import { ConfigError } from "../errors.ts";
import { isWireObject } from "../serialization/wire.ts";
import { suggestName } from "../settings/nearest-name.ts";
import type { TransportOptions } from "./options.ts";

interface Rule {
  expected: string;
  accepts(value: unknown): boolean;
}

const MAX_LENGTH = 65_536;
const text: Rule = {
  expected: "text of at most 1024 characters",
  accepts: (value) => typeof value === "string" && value.length <= 1024,
};
const between = (least: number, most: number): Rule => ({
  expected: `a whole number from ${least} to ${most}`,
  accepts: (value) => Number.isInteger(value) && Number(value) >= least && Number(value) <= most,
});
const oneOf = (...choices: unknown[]): Rule => ({
  expected: `one of ${choices.join(", ")}`,
  accepts: (value) => choices.includes(value),
});

const RULES: Record<keyof TransportOptions, Rule> = {
  globalKeyprefix: text,
  prioritySteps: {
    expected: "a rising list of up to 256 whole numbers that starts with 0, such as [0, 3, 6, 9]",
    accepts: (steps) =>
      Array.isArray(steps) &&
      steps[0] === 0 &&
      steps.every((step, index) => between(0, 255).accepts(step) && (index === 0 || step > steps[index - 1])),
  },
  sep: { expected: "text that is not empty", accepts: (value) => text.accepts(value) && value !== "" },
  queueOrderStrategy: oneOf("round_robin", "priority", "sorted"),
  visibilityTimeout: { expected: "a number of seconds", accepts: (value) => typeof value === "number" && value > 0 },
  fanoutPrefix: { expected: "true, false or text", accepts: (value) => value === !!value || text.accepts(value) },
  fanoutPatterns: oneOf(true, false),
  resultChordOrdered: oneOf(true, false),
  masterName: text,
  sentinelKwargs: { expected: "an object with username, password or ssl", accepts: isWireObject },
  maxPriority: between(1, 255),
  queueType: oneOf("classic", "quorum"),
  heartbeat: between(0, 65_535),
  username: text,
  password: text,
};
const SENTINEL_RULES: Record<string, Rule> = { username: text, password: text, ssl: oneOf(true, false) };

// Tuning for Python's drivers. Accepted, so that one set of options can serve both languages.
const IGNORED = `socketTimeout socketConnectTimeout socketKeepalive socketKeepaliveOptions retryOnTimeout retryPolicy
  healthCheckInterval maxConnections maxRetries intervalStart intervalStep intervalMax pollingInterval clientName
  unackedKey unackedIndexKey unackedMutexKey unackedMutexExpire unackedRestoreLimit unackedRestoreInterval
  unackedRestoreThrottle ackEmulation minOtherSentinels confirmPublish confirmTimeout connectTimeout readTimeout
  writeTimeout connectRetriesTimeout`.split(/\s+/);

/**
 * Checks transport options, given as an object or as JSON text, in Python's spelling or ours. `what` names them in
 * errors, which never show a value: it may be a password.
 */
export function parseTransportOptions(value: unknown, what: string): TransportOptions {
  const options: TransportOptions = readOptions(typeof value === "string" ? readJson(value, what) : value, RULES, what);
  if (options.sentinelKwargs) {
    options.sentinelKwargs = readOptions(options.sentinelKwargs, SENTINEL_RULES, `sentinel_kwargs in ${what}`);
  }
  return options;
}

function readJson(json: string, what: string): unknown {
  if (json.length > MAX_LENGTH) throw new ConfigError(`${what} is over the limit of ${MAX_LENGTH} characters`);
  try {
    return JSON.parse(json.trim() || "{}");
  } catch {
    throw new ConfigError(`${what} is not JSON; write it like {"global_keyprefix": "shop:"}`);
  }
}

function readOptions(value: unknown, rules: Record<string, Rule>, what: string): Record<string, unknown> {
  if (value === undefined || value === null) return {};
  if (!isWireObject(value)) throw new ConfigError(`${what} must be an object, like {"global_keyprefix": "shop:"}`);
  const options: Record<string, unknown> = {};
  for (const [written, given] of Object.entries(value)) {
    const name = written.replaceAll(/_([a-z])/g, (_, letter: string) => letter.toUpperCase());
    if (IGNORED.includes(name)) continue;
    const rule = Object.hasOwn(rules, name) ? rules[name] : undefined;
    if (rule === undefined) {
      const known = Object.keys(rules).map((key) => (/[A-Z]/.test(written) ? key : pythonSpelling(key)));
      throw new ConfigError(`${what} has no option "${written.slice(0, 100)}"; ${suggestName(written, known)}`);
    }
    if (given === undefined || given === null) continue;
    if (!rule.accepts(given)) throw new ConfigError(`${written} in ${what} must be ${rule.expected}`);
    if (name in options) throw new ConfigError(`${what} gives ${pythonSpelling(name)} in both spellings; keep one`);
    options[name] = given;
  }
  return options;
}

function pythonSpelling(name: string): string {
  return name.replaceAll(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}
