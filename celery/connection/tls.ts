import { existsSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { isIP } from "node:net";
import { join } from "node:path";
import type { ConnectionOptions } from "node:tls";
import { ConfigError, messageOf } from "../errors.ts";
import { readTextFile } from "../settings/text-file.ts";
import type { TlsOptions } from "./options.ts";
import type { UrlTls } from "./url.ts";

const MAX_PEM_BYTES = 4 * 1024 * 1024;

/** Reads a folder laid out like a Kubernetes TLS Secret: `ca.crt`, `tls.crt` and `tls.key`, each optional. */
export function readTlsFolder(path: string): TlsOptions {
  if (!existsSync(path) || !statSync(path).isDirectory()) {
    throw new ConfigError(`There is no TLS folder ${path}; name a folder that holds ca.crt, or tls.crt and tls.key`);
  }
  const file = (name: string): string | undefined => (existsSync(join(path, name)) ? join(path, name) : undefined);
  const tls = readTlsFiles({ caFile: file("ca.crt"), certFile: file("tls.crt"), keyFile: file("tls.key") });
  if (tls.ca === undefined && tls.cert === undefined && tls.key === undefined) {
    throw new ConfigError(`The TLS folder ${path} holds none of ca.crt, tls.crt and tls.key; check the files' names`);
  }
  checkTls(tls, `the TLS folder ${path}`);
  return tls;
}

export function readTlsFiles({ caFile, certFile, keyFile, ...rest }: UrlTls): TlsOptions {
  const read = (path: string | undefined, what: string): string | undefined =>
    (path && readTextFile(path, what, MAX_PEM_BYTES).replaceAll(/^\s+|[ \t]+$/gm, "")) || undefined;
  return {
    ...rest,
    ca: read(caFile, "the CA certificate"),
    cert: read(certFile, "the client certificate"),
    key: read(keyFile, "the client key"),
  };
}

/** Refuses material that could never connect. Node would ignore a bad CA in silence. */
export function checkTls(tls: TlsOptions, what: string): void {
  const fault = (problem: string): ConfigError => new ConfigError(`Cannot use ${what}: ${problem}`);
  const { ca, cert, key } = material(tls);
  for (const [name, text] of Object.entries({ CA: ca, client: cert })) {
    if (text !== undefined && !/-----BEGIN (TRUSTED )?CERTIFICATE-----/.test(text)) {
      throw fault(`the ${name} certificate is not PEM; give the text that starts with -----BEGIN CERTIFICATE-----`);
    }
  }
  if ((cert === undefined) !== (key === undefined))
    throw fault("a client certificate and its key go together; give both");
  if (cert === undefined) return;
  try {
    const { createSecureContext }: typeof import("node:tls") = createRequire(import.meta.url)("node:tls");
    createSecureContext({ cert, key });
  } catch (error) {
    throw fault(`the client key must be unencrypted PEM and match the certificate (${messageOf(error)})`);
  }
}

/** The options for Node's `tls.connect`. */
export function nodeTlsOptions(tls: TlsOptions, host: string): ConnectionOptions {
  const name = tls.serverName ?? host;
  return {
    ...material(tls),
    rejectUnauthorized: tls.verify !== false,
    ...(isIP(name) === 0 && { servername: name }),
    ...(tls.checkHostname === false && { checkServerIdentity: () => undefined }),
  };
}

// Python lets one file hold both the certificate and its key.
function material({ ca, cert, key }: TlsOptions): Pick<TlsOptions, "ca" | "cert" | "key"> {
  return { ca, cert, key: key ?? (cert?.includes("PRIVATE KEY-----") ? cert : undefined) };
}
