import { ConfigError } from "../errors.ts";
import { parseInstant } from "../serialization/time.ts";
import { asList, asObject, asText, type Wire } from "../serialization/wire.ts";
import { refuseUnknownKeys } from "../settings/nearest-name.ts";
import { parsePublicKeys } from "./keys.ts";

/** One statement that a key is trusted. An absent list allows everything. */
export interface Grant {
  publicKey: Buffer;
  name: string | undefined;
  /** Epoch milliseconds. */
  expires?: number | undefined;
  tasks?: string[] | undefined;
  queues?: string[] | undefined;
  commands?: string[] | undefined;
}

const VERSION = 1;
// Also YAML, or JSON behind a comment: read as bare PEM, those would lose their limits in silence.
const TRUST_FILE = /^[ \t]*\{|^[^#\n]*\b(?:keys|expires|tasks|queues|commands)["']?[ \t]*:/m;

/** Reads a trust file, or bare public keys, which get `name`. `what` names the text in errors. */
export function parseGrants(text: string, name: string | undefined, what: string): Grant[] {
  if (!TRUST_FILE.test(text)) return parsePublicKeys(text, what).map((publicKey) => ({ publicKey, name }));
  const file = asObject(readJson(text, what)) ?? {};
  if (file.version !== VERSION) {
    throw new ConfigError(
      `Cannot use ${what}: it must say "version": ${VERSION}; a later one needs a newer celery-pool`,
    );
  }
  refuseUnknownKeys(file, ["version", "keys"], `The file of ${what}`);
  const entries = asList(file.keys);
  if (!entries) throw new ConfigError(`Cannot use ${what}: it needs a list, "keys"`);
  return entries.flatMap((entry, index) => readEntry(entry, `entry ${index + 1} of ${what}`));
}

function readJson(text: string, what: string): Wire {
  try {
    return JSON.parse(text);
  } catch {
    throw new ConfigError(
      `Cannot use ${what}: it is not valid JSON; look for a comment, or a missing or trailing comma`,
    );
  }
}

function readEntry(wire: Wire, what: string): Grant[] {
  const fault = (problem: string): ConfigError => new ConfigError(`Cannot use ${what}: ${problem}`);
  const entry = asObject(wire) ?? {};
  refuseUnknownKeys(entry, ["name", "key", "expires", "tasks", "queues", "commands"], `The ${what}`);
  const key = asText(entry.key);
  if (key === undefined) throw fault('it needs "key", a public key as PEM, base64 or hex');
  const expires = entry.expires === undefined ? undefined : parseInstant(asText(entry.expires) ?? "");
  if (entry.expires !== undefined && expires === undefined) throw fault('write "expires" like "2030-01-01T00:00:00Z"');
  const names = (field: string): string[] | undefined => {
    const list = entry[field];
    if (list === undefined || (Array.isArray(list) && list.every((item) => typeof item === "string"))) return list;
    throw fault(`"${field}" must be a list of names, such as ["images.*"]`);
  };
  const limits = { expires, tasks: names("tasks"), queues: names("queues"), commands: names("commands") };
  return parsePublicKeys(key, what).map((publicKey) => ({ publicKey, name: asText(entry.name), ...limits }));
}
