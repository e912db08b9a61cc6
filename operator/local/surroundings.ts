import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import type { ConnectionSettings } from "../../celery/connection/options.ts";
import { readTlsFolder } from "../../celery/connection/tls.ts";
import { parseTransportOptions } from "../../celery/connection/transport-options.ts";
import { ConfigError } from "../../celery/errors.ts";
import { writeKeyPair } from "../../celery/signing/keygen.ts";
import { readSigningKey } from "../../celery/signing/keys.ts";
import { connectionSettings } from "../pool/connection.ts";
import type { ConnectionSpec } from "../pool/spec.ts";
import type { Entries, Manifest } from "./manifest.ts";

/** Where a local pool gets what a cluster would give it. */
export interface Sources {
  manifest: Manifest;
  env: NodeJS.ProcessEnv;
  /** URLs from the command line, which beat the manifest's. */
  flags: { broker?: string | undefined; resultBackend?: string | undefined };
  /** A private folder for the Secrets that a pod would have mounted. */
  scratch: string;
  /** Starts it on first use, and gives its URL. */
  privateRedis(): Promise<string>;
}

export interface Surroundings {
  broker: ConnectionSettings;
  /** The variables that the pool's own fields set in a worker. */
  variables: Record<string, string>;
  /** Those that a producer needs, for what was made up here. */
  made: Record<string, string>;
}

interface Role {
  field: "broker" | "resultBackend";
  url: string;
  prefix: string;
}

const BROKER: Role = { field: "broker", url: "CELERY_BROKER_URL", prefix: "CELERY_POOL_BROKER" };
const BACKEND: Role = { field: "resultBackend", url: "CELERY_RESULT_BACKEND", prefix: "CELERY_POOL_RESULT_BACKEND" };
const TRUSTED_KEYS = "CELERY_POOL_TRUSTED_KEYS";
const SIGNING_KEY = "CELERY_POOL_SIGNING_KEY";

/** Each setting comes from the manifest's file, or else from the environment, or else is made up for this run. */
export async function arrangeSurroundings(sources: Sources): Promise<Surroundings> {
  const { spec } = sources.manifest.pool;
  const variables = { ...connectionVariables(BROKER, sources), ...connectionVariables(BACKEND, sources) };
  const privateBroker = variables[BROKER.url] === undefined;
  const made: Record<string, string> = {};
  Object.assign(variables, signingVariables(sources, privateBroker, made));
  if (privateBroker) made[BROKER.url] = await sources.privateRedis();
  if (variables[BACKEND.url] === undefined && (privateBroker || spec.resultBackend)) {
    made[BACKEND.url] = await sources.privateRedis();
  }
  Object.assign(variables, made);
  return { broker: brokerOf(variables), variables, made };
}

function connectionVariables({ field, url, prefix }: Role, sources: Sources): Record<string, string> {
  const { manifest, env, flags } = sources;
  const spec: ConnectionSpec = manifest.pool.spec[field] ?? {};
  const secrets = (name: string): Entries | undefined => manifest.secrets.get(name);
  const inFile = spec.url !== undefined || (spec.secretKeyRef !== undefined && secrets(spec.secretKeyRef.name));
  const { transportOptions } = spec;
  const known = inFile ? { ...spec, tlsSecret: undefined } : { transportOptions };
  const settings = connectionSettings(known, `spec.${field}`, secrets);
  const address = flags[field] ?? (settings.url || env[url]?.trim());
  if (!address) return {};
  const ownOptions = transportOptions !== undefined || (inFile && spec.transportOptionsKey !== undefined);
  const options = ownOptions ? JSON.stringify(settings.transportOptions) : env[`${prefix}_TRANSPORT_OPTIONS`];
  const tls = mount(spec.tlsSecret, sources) ?? fromHere(env[`${prefix}_TLS`]);
  return {
    [url]: address,
    ...(options && { [`${prefix}_TRANSPORT_OPTIONS`]: options }),
    ...(tls && { [`${prefix}_TLS`]: tls }),
  };
}

function signingVariables(
  sources: Sources,
  privateBroker: boolean,
  made: Record<string, string>,
): Record<string, string> {
  const { env, scratch } = sources;
  const { mode = "Enforce", audience, trustedKeysSecret, signingKeySecret } = sources.manifest.pool.spec.signing ?? {};
  const key = mount(signingKeySecret, sources) ?? fromHere(env[SIGNING_KEY]);
  let trusted = mount(trustedKeysSecret, sources) ?? fromHere(env[TRUSTED_KEYS]);
  if (trusted === undefined && mode !== "Disabled") {
    if (key !== undefined) {
      trusted = join(scratch, "own.pub");
      writeFileSync(trusted, readSigningKey(key).publicKey.toString("hex"));
    } else if (privateBroker) {
      const { privatePath, publicPath } = writeKeyPair("dev", scratch);
      trusted = publicPath;
      made[SIGNING_KEY] = privatePath;
      if (audience) made.CELERY_POOL_AUDIENCE = audience;
    } else {
      // With throwaway keys, every task on a real broker would go to quarantine.
      throw new ConfigError(
        `The pool trusts the keys in Secret "${trustedKeysSecret}", which its file does not hold; add that Secret, or set ${TRUSTED_KEYS} to your producers' public keys`,
      );
    }
  }
  return {
    CELERY_POOL_SIGNING_MODE: mode.toLowerCase(),
    ...(audience && { CELERY_POOL_AUDIENCE: audience }),
    ...(key && { [SIGNING_KEY]: key }),
    ...(trusted && { [TRUSTED_KEYS]: trusted }),
  };
}

/** The Secret as a folder, if the file holds it. */
function mount(name: string | undefined, { manifest, scratch }: Sources): string | undefined {
  const entries = name === undefined ? undefined : manifest.secrets.get(name);
  if (entries === undefined) return undefined;
  const folder = join(scratch, `secret-${name}`);
  mkdirSync(folder, { recursive: true });
  for (const [key, bytes] of Object.entries(entries)) writeFileSync(join(folder, key), bytes, { mode: 0o600 });
  return folder;
}

/** Workers run in the manifest's folder, where a relative path would mean something else. */
function fromHere(setting: string | undefined): string | undefined {
  return setting && existsSync(setting) ? resolve(setting) : setting || undefined;
}

function brokerOf(variables: Record<string, string>): ConnectionSettings {
  const [options, tls] = [`${BROKER.prefix}_TRANSPORT_OPTIONS`, variables[`${BROKER.prefix}_TLS`]];
  return {
    url: variables[BROKER.url] ?? "",
    transportOptions: parseTransportOptions(variables[options], options),
    tls: tls === undefined ? undefined : readTlsFolder(tls),
  };
}
