import { lookup } from "node:dns";
import { isIP, type LookupFunction } from "node:net";
import type { ConnectionOptions } from "node:tls";
import { ConfigError, messageOf } from "../errors.ts";
import type { ConnectionContext, ConnectionSettings, TlsOptions } from "./options.ts";
import { checkTls, nodeTlsOptions, readTlsFiles } from "./tls.ts";
import { type ParsedUrl, parseUrl, type UrlServer } from "./url.ts";

/** A server with everything that the URL and the other settings say about it. */
export interface Endpoint extends Omit<UrlServer, "tls"> {
  /** Undefined for a plain connection. */
  tls: TlsOptions | undefined;
}

export interface Target extends Omit<ParsedUrl, "servers"> {
  endpoints: [Endpoint, ...Endpoint[]];
  /** The endpoint to try next. Links that share a target share this, so that they fail over to the same server. */
  turn: number;
}

/** Checks settings and reads the files that they name. Opens no connection. `what` is "the broker", say. */
export function resolveTarget(settings: ConnectionSettings, context: ConnectionContext, what: string): Target {
  const { servers, ...url } = parseUrl(settings.url, `${what} URL`);
  const options = settings.transportOptions ?? {};
  if (url.sentinel && !options.masterName) {
    throw new ConfigError(`Cannot use ${what} URL: sentinel:// needs the transport option master_name; set it`);
  }
  const resolve = (server: UrlServer): Endpoint => {
    const { caFile, certFile, keyFile } = server.tls ?? {};
    if (context.untrusted && (server.socketPath || caFile || certFile || keyFile)) {
      throw new ConfigError(
        `Cannot use ${what} URL: it names a file or a socket, which is not allowed here; use a host, and give certificates in a TLS Secret`,
      );
    }
    const given = Object.entries(settings.tls ?? {}).filter(([, value]) => value !== undefined);
    const tls = (server.tls ?? settings.tls) && { ...readTlsFiles(server.tls ?? {}), ...Object.fromEntries(given) };
    if (tls) checkTls(tls, `the TLS settings of ${what}`);
    return {
      ...server,
      username: options.username ?? server.username,
      password: options.password ?? server.password,
      heartbeat: options.heartbeat ?? server.heartbeat,
      tls,
    };
  };
  const [first, ...others] = servers;
  return { ...url, endpoints: [resolve(first), ...others.map(resolve)], turn: 0 };
}

/**
 * The options for `net.connect`, or for `tls.connect` when the endpoint has TLS. An untrusted host is checked in
 * the very look-up that the socket uses, so a second answer from DNS cannot slip past.
 */
export function socketOptions(endpoint: Endpoint, context: ConnectionContext): ConnectionOptions {
  const { host, port, socketPath, tls } = endpoint;
  const options: ConnectionOptions = {
    ...(socketPath === undefined ? { host, port } : { path: socketPath }),
    ...(tls && nodeTlsOptions(tls, host)),
  };
  const { untrusted } = context;
  if (untrusted === undefined) return options;
  const check = (address: string): void => {
    try {
      untrusted.checkAddress(address);
    } catch (error) {
      throw error instanceof ConfigError ? error : new ConfigError(messageOf(error), { cause: error });
    }
  };
  if (isIP(host) !== 0) check(host);
  return { ...options, lookup: checkedLookup(check) };
}

function checkedLookup(check: (address: string) => void): LookupFunction {
  return (host, options, done) =>
    lookup(host, options, (error, found, family) => {
      if (error) return done(error, found, family);
      try {
        for (const { address } of typeof found === "string" ? [{ address: found }] : found) check(address);
      } catch (refusal) {
        return done(refusal as Error, found, family);
      }
      done(null, found, family);
    });
}
