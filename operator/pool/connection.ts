import type { ConnectionSettings, TlsOptions } from "../../celery/connection/options.ts";
import { parseTransportOptions } from "../../celery/connection/transport-options.ts";
import { suggestName } from "../../celery/settings/nearest-name.ts";
import { decodeText } from "../../celery/settings/text-file.ts";
import { PoolProblem } from "./problem.ts";
import type { ConnectionSpec, PoolSpec } from "./spec.ts";

export type SecretData = Record<string, Buffer>;
/** The Secrets of the pool's namespace, by name. */
export type Secrets = (name: string) => SecretData | undefined;

const TLS_KEYS = ["ca.crt", "tls.crt", "tls.key"];

/** What the pool says of a broker or a backend, with its Secrets read. `field` is "spec.broker", say. */
export function connectionSettings(spec: ConnectionSpec, field: string, secrets: Secrets): ConnectionSettings {
  const ref = spec.secretKeyRef;
  const entry = (key: string | undefined): string | undefined =>
    ref && key !== undefined ? secretEntry(secrets, ref.name, key, field) : undefined;
  const options = parseTransportOptions(
    entry(spec.transportOptionsKey) ?? spec.transportOptions,
    `${field}.transportOptions`,
  );
  if (spec.transportOptions && (options.password ?? options.sentinelKwargs?.password) !== undefined) {
    throw new PoolProblem(
      "InvalidSpec",
      `${field}.transportOptions holds a password; move the options to the URL's Secret and set transportOptionsKey`,
    );
  }
  return {
    url: entry(ref?.key)?.trim() ?? spec.url ?? "",
    transportOptions: options,
    tls: spec.tlsSecret === undefined ? undefined : readTls(secrets, spec.tlsSecret, `${field}.tlsSecret`),
  };
}

export function requireSecret(secrets: Secrets, name: string, field: string): SecretData {
  const data = secrets(name);
  if (data) return data;
  throw new PoolProblem("SecretMissing", `There is no Secret "${name}" beside the pool; create it, or change ${field}`);
}

function secretEntry(secrets: Secrets, name: string, key: string, field: string): string {
  const data = requireSecret(secrets, name, field);
  if (Object.hasOwn(data, key) && data[key]) return decodeText(data[key]);
  const remedy = Object.keys(data).length === 0 ? "add it" : suggestName(key, Object.keys(data));
  throw new PoolProblem("SecretIncomplete", `Secret "${name}" has no key "${key}", which ${field} names; ${remedy}`);
}

function readTls(secrets: Secrets, name: string, field: string): TlsOptions {
  const data = requireSecret(secrets, name, field);
  const [ca, cert, key] = TLS_KEYS.map((entry) => (data[entry]?.length ? decodeText(data[entry]) : undefined));
  if (ca ?? cert ?? key) return { ca, cert, key };
  throw new PoolProblem(
    "SecretIncomplete",
    `Secret "${name}" has none of ${TLS_KEYS.join(", ")}; add what ${field} needs`,
  );
}

export interface SecretUse {
  name: string;
  field: string;
  /** The entries that matter, or undefined for all. */
  keys?: string[];
}

/** Every Secret that the pool's own fields name. */
export function secretUses({ broker, resultBackend, signing }: PoolSpec): SecretUse[] {
  const uses: (Omit<SecretUse, "name"> & { name: string | undefined })[] = [];
  for (const [field, spec] of [
    ["spec.broker", broker],
    ["spec.resultBackend", resultBackend],
  ] as const) {
    const keys = [spec?.secretKeyRef?.key, spec?.transportOptionsKey].filter((key) => key !== undefined);
    uses.push({ name: spec?.secretKeyRef?.name, field, keys });
    uses.push({ name: spec?.tlsSecret, field: `${field}.tlsSecret`, keys: TLS_KEYS });
  }
  for (const field of ["trustedKeysSecret", "signingKeySecret", "commandKeySecret"] as const) {
    uses.push({ name: signing?.[field], field: `spec.signing.${field}` });
  }
  return uses.filter((use): use is SecretUse => use.name !== undefined);
}
