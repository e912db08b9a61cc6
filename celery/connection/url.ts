import { ConfigError } from "../errors.ts";
import { suggestName } from "../settings/nearest-name.ts";

/** What a URL's query says about TLS. The first three are paths of PEM files. */
export interface UrlTls {
  caFile?: string;
  certFile?: string;
  keyFile?: string;
  serverName?: string;
  verify?: boolean;
  checkHostname?: boolean;
}

/** One server of a URL. */
export interface UrlServer {
  host: string;
  port: number;
  /** Set for `redis+socket://`, in place of host and port. */
  socketPath: string | undefined;
  username: string | undefined;
  password: string | undefined;
  /** Redis: the database number. */
  db: number;
  /** RabbitMQ: the virtual host. */
  vhost: string;
  /** RabbitMQ: seconds between heartbeats. */
  heartbeat: number | undefined;
  /** Undefined when the URL does not ask for TLS. */
  tls: UrlTls | undefined;
  /** Without password or query, so safe to show. */
  address: string;
}

export interface ParsedUrl {
  kind: "redis" | "amqp";
  /** The servers are sentinels, which name the master. */
  sentinel: boolean;
  /** More than one in a failover list. */
  servers: [UrlServer, ...UrlServer[]];
  /** Without passwords or queries, so safe to show. */
  address: string;
}

interface Scheme {
  family: "redis" | "sentinel" | "amqp";
  port: number;
  tls?: true;
  socket?: true;
}

const SCHEMES = new Map<string, Scheme>([
  ["redis", { family: "redis", port: 6379 }],
  ["rediss", { family: "redis", port: 6379, tls: true }],
  ["redis+socket", { family: "redis", port: 0, socket: true }],
  ["socket", { family: "redis", port: 0, socket: true }],
  ["sentinel", { family: "sentinel", port: 26379 }],
  ["amqp", { family: "amqp", port: 5672 }],
  ["pyamqp", { family: "amqp", port: 5672 }],
  ["librabbitmq", { family: "amqp", port: 5672 }],
  ["amqps", { family: "amqp", port: 5671, tls: true }],
]);
const MAX_LENGTH = 8192;
const MAX_SERVERS = 32;
const ESCAPING =
  "if the password holds any of # / ? @ %, write them as %23 %2F %3F %40 %25, or give it as the transport option `password`";
// Tuning for Python's drivers, which a URL shared with Python may carry.
const IGNORED = `socket_timeout socket_connect_timeout socket_keepalive retry_on_timeout health_check_interval
  max_connections connect_timeout client_name protocol`.split(/\s+/);
const OPTIONS = `ssl ssl_cert_reqs ssl_ca_certs ssl_certfile ssl_keyfile ssl_check_hostname ssl_server_hostname
  virtual_host db heartbeat`.split(/\s+/);

/** Makes the error for a fault. No part of the URL goes into it, since any part may be a piece of the password. */
type Fault = (problem: string) => ConfigError;

/** Reads a URL as Celery writes it. `what` names it in errors, as in "the broker URL". */
export function parseUrl(url: string, what: string): ParsedUrl {
  const fault: Fault = (problem) => new ConfigError(`Cannot use ${what}: ${problem}`);
  if (typeof url !== "string") throw fault("it is not text; write it like redis://localhost:6379/0");
  if (url.length > MAX_LENGTH) throw fault(`it is over the limit of ${MAX_LENGTH} characters`);
  const texts = url
    .trim()
    .replace(/;$/, "")
    .split(/;\s*(?=[a-z+]+:\/\/)/i);
  if (texts.length > MAX_SERVERS) throw fault(`it lists more than the limit of ${MAX_SERVERS} servers`);
  const [first, ...others] = texts.map((text) => readServer(text.trim(), fault));
  if (first === undefined || others.some(({ family }) => family !== first.family)) {
    throw fault("its failover list mixes kinds of server; list only redis://, only sentinel:// or only amqp:// URLs");
  }
  const servers: ParsedUrl["servers"] = [first.server, ...others.map(({ server }) => server)];
  return {
    kind: first.family === "amqp" ? "amqp" : "redis",
    sentinel: first.family === "sentinel",
    servers,
    address: servers.map(({ address }) => address).join(";"),
  };
}

function readServer(text: string, fault: Fault): { family: Scheme["family"]; server: UrlServer } {
  const [, name = "", authority = "", path = "", query = "", fragment] =
    /^([a-z][a-z0-9+.-]*):\/\/([^/?#]*)([^?#]*)(?:\?([^#]*))?(#.*)?$/is.exec(text) ?? [];
  const scheme = SCHEMES.get(name.toLowerCase());
  if (scheme === undefined) {
    throw fault(
      `${text === "" ? "it is empty" : "its scheme is missing or not supported"}; start it with redis://, rediss://, redis+socket://, sentinel://, amqp:// or amqps://`,
    );
  }
  if (fragment !== undefined || `${path}${query}`.includes("@")) {
    throw fault(`it has a # or an @ out of place; ${ESCAPING}`);
  }
  const at = authority.lastIndexOf("@");
  const [, user = "", secret = ""] = /^([^:]*):?(.*)$/s.exec(authority.slice(0, Math.max(at, 0))) ?? [];
  const [, host, port] = /^(\[[0-9a-f:.]+\]|[\p{L}\p{N}_.-]*)(?::(\d{0,5}))?$/iu.exec(authority.slice(at + 1)) ?? [];
  if (host === undefined || (port && (Number(port) < 1 || Number(port) > 65_535))) {
    throw fault(`its host or port is not valid; write host:port, with a port from 1 to 65535, and ${ESCAPING}`);
  }
  const options = readQuery(query, fault);
  const place = percentDecoded(path);
  if (scheme.socket && (host !== "" || place.length < 2)) {
    throw fault("it names no socket; write it like redis+socket:///run/redis.sock?virtual_host=0");
  }
  const virtualHost = options.get("virtual_host") ?? options.get("db") ?? (scheme.socket ? "" : place.slice(1));
  const amqp = scheme.family === "amqp";
  const db = amqp ? 0 : wholeNumber(virtualHost.replace(/\/$/, "") || "0", "its database", fault);
  const heartbeat = options.get("heartbeat");
  const portNumber = port ? Number(port) : scheme.port;
  const shown = scheme.socket
    ? `${path}?virtual_host=${db}`
    : `${host || "localhost"}:${portNumber}/${amqp ? encodeURIComponent(virtualHost).replace(/^%2F$/, "") : db}`;
  const server: UrlServer = {
    host: host.replace(/^\[|\]$/g, "") || "localhost",
    port: portNumber,
    socketPath: scheme.socket ? place : undefined,
    username: percentDecoded(user) || undefined,
    password: percentDecoded(secret) || undefined,
    db,
    vhost: virtualHost || "/",
    heartbeat: heartbeat === undefined ? undefined : wholeNumber(heartbeat, "its heartbeat", fault),
    tls: readTls(options, scheme.tls === true, fault),
    // The user is left out too: redis://secret@host is a common slip.
    address: `${name.toLowerCase()}://${shown}`,
  };
  return { family: scheme.family, server };
}

function readQuery(query: string, fault: Fault): Map<string, string> {
  const options = new Map(new URLSearchParams(query));
  for (const name of options.keys()) {
    if (OPTIONS.includes(name) || IGNORED.includes(name)) continue;
    throw fault(
      `its query has an unknown option; ${suggestName(name, OPTIONS)} (Transport options, such as global_keyprefix, are a setting of their own.)`,
    );
  }
  return options;
}

function readTls(options: Map<string, string>, implied: boolean, fault: Fault): UrlTls | undefined {
  const choice = (name: string, yes: RegExp, no: RegExp, expected: string): boolean | undefined => {
    const value = options.get(name);
    if (value === undefined) return undefined;
    if (!yes.test(value) && !no.test(value)) throw fault(`its option ${name} must be ${expected}`);
    return yes.test(value);
  };
  const flag = (name: string): boolean | undefined =>
    choice(name, /^(true|yes|1)$/i, /^(false|no|0)$/i, "true or false");
  const tls: UrlTls = {
    caFile: options.get("ssl_ca_certs"),
    certFile: options.get("ssl_certfile"),
    keyFile: options.get("ssl_keyfile"),
    serverName: options.get("ssl_server_hostname"),
    // To a client, Python's CERT_OPTIONAL means the same as CERT_REQUIRED.
    verify: choice(
      "ssl_cert_reqs",
      /^((ssl\.)?cert_)?(required|optional)$/i,
      /^((ssl\.)?cert_)?none$/i,
      "required, optional or none",
    ),
    checkHostname: flag("ssl_check_hostname"),
  };
  return implied || flag("ssl") || Object.values(tls).some((value) => value !== undefined) ? tls : undefined;
}

function wholeNumber(text: string, name: string, fault: Fault): number {
  if (!/^\d{1,9}$/.test(text)) throw fault(`${name} must be a whole number, such as 0`);
  return Number(text);
}

// As in Python, a % that starts no escape stands for itself.
function percentDecoded(text: string): string {
  const wellFormed = Buffer.from(text).toString();
  return wellFormed.replace(/(%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
}
