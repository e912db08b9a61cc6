import type { BackendSettings } from "../backends/backend.ts";
import type { ConnectionSettings, TlsOptions } from "../connection/options.ts";
import { readTlsFolder } from "../connection/tls.ts";
import { parseTransportOptions } from "../connection/transport-options.ts";
import { ConfigError } from "../errors.ts";
import { compress } from "../serialization/compression.ts";
import { serializerFor, serializerNamed } from "../serialization/serializers.ts";
import type { WireObject } from "../serialization/wire.ts";
import { toMilliseconds } from "../settings/duration.ts";
import { refuseUnknownKeys, suggestName } from "../settings/nearest-name.ts";
import { hadesFormatOf, isHadesFormat } from "../signing/hades.ts";
import { SIGNING_MODES, type SigningOptions, type SigningSettings } from "../signing/settings.ts";
import { callOptionsToWire, ROUTING_OPTION_NAMES } from "./call-options.ts";
import type { FlatOptions } from "./environment.ts";
import type { CeleryOptions, RetryPolicy } from "./options.ts";

/** An app's options, checked and with their defaults. Plain data, so that it can cross to another thread. */
export interface AppSettings {
  broker: ConnectionSettings | undefined;
  backend: Omit<BackendSettings, "broker"> | undefined;
  resultExtended: boolean;
  signing: SigningSettings;
  defaultQueue: string;
  /** Bindings and routes are spelled as a call's options. */
  queues: Map<string, WireObject>;
  routes: Map<string, WireObject>;
  taskSerializer: string;
  taskCompression: string | undefined;
  taskProtocol: 1 | 2;
  taskSendSentEvent: boolean;
  acceptContent: string[];
  publishTimeoutMs: number;
  publishRetry: { maxRetries: number; startMs: number; stepMs: number; maxMs: number };
}

export const OPTION_NAMES: readonly (keyof CeleryOptions)[] = [
  ...(["broker", "backend", "brokerTransportOptions", "resultBackendTransportOptions", "brokerTls"] as const),
  ...(["resultBackendTls", "signing", "defaultQueue", "queues", "routes", "taskDefaults", "taskSerializer"] as const),
  ...(["taskCompression", "taskProtocol", "taskSendSentEvent", "acceptContent", "resultSerializer"] as const),
  ...(["resultCompression", "resultExpires", "resultExtended", "publishTimeout", "publishRetryPolicy"] as const),
];
export const SIGNING_OPTION_NAMES = [
  "key",
  "trustedKeys",
  "mode",
  "audience",
  "maxAge",
  "replayGuard",
  "allowUnsignedCommands",
];

/** Throws a ConfigError for an option that is unknown or wrong. URLs and keys are checked when they are first used. */
export function resolveSettings(flat: FlatOptions): AppSettings {
  const entries = Object.entries(flat);
  const options: CeleryOptions = Object.fromEntries(entries.filter(([name]) => !name.startsWith("signing.")));
  const signing = entries.filter(([name]) => name.startsWith("signing.")).map(([name, v]) => [name.slice(8), v]);
  refuseUnknownKeys(options, OPTION_NAMES, "Celery");
  const { taskProtocol = 2, defaultQueue = "celery" } = options;
  if (taskProtocol !== 1 && taskProtocol !== 2) throw new ConfigError("taskProtocol must be 1 or 2");
  callOptionsToWire({ queue: defaultQueue }, "defaultQueue");
  return {
    broker: connection(options.broker, options.brokerTransportOptions, options.brokerTls, "broker"),
    backend: backend(options),
    resultExtended: options.resultExtended === true,
    signing: signingSettings(Object.fromEntries(signing)),
    defaultQueue,
    queues: table(options.queues, "The queue", ["exchange", "exchangeType", "routingKey"]),
    routes: table(options.routes, "The route", ROUTING_OPTION_NAMES),
    taskSerializer: format(options.taskSerializer ?? "json", "taskSerializer"),
    taskCompression: compression(options.taskCompression),
    taskProtocol,
    taskSendSentEvent: options.taskSendSentEvent === true,
    acceptContent: [options.acceptContent ?? "json"].flat().map((name) => format(name, "acceptContent")),
    publishTimeoutMs: toMilliseconds(options.publishTimeout ?? 10, "publishTimeout"),
    publishRetry: retryPolicy(options.publishRetryPolicy === false ? { maxRetries: 0 } : options.publishRetryPolicy),
  };
}

function connection(
  url: string | undefined,
  transport: unknown,
  tls: TlsOptions | string | undefined,
  name: string,
): ConnectionSettings | undefined {
  const transportOptions = parseTransportOptions(transport, `${name}TransportOptions`);
  return url ? { url, transportOptions, tls: typeof tls === "string" ? readTlsFolder(tls) : tls } : undefined;
}

function backend(options: CeleryOptions): AppSettings["backend"] {
  const url = options.backend === "disabled" ? undefined : options.backend;
  const to = connection(url, options.resultBackendTransportOptions, options.resultBackendTls, "resultBackend");
  const storage = {
    serializer: serializerNamed(options.resultSerializer ?? "json", "resultSerializer").name,
    compression: compression(options.resultCompression),
    expiresMs: toMilliseconds(options.resultExpires ?? "1d", "resultExpires"),
  };
  return to && { connection: to, ...storage };
}

/** A serializer, by its name or its content type. */
function format(name: string, setting: string): string {
  if (isHadesFormat(name)) return name;
  return hadesFormatOf(String(name)) ?? (serializerFor(String(name)) ?? serializerNamed(name, setting)).name;
}

function compression(name: string | undefined): string | undefined {
  if (name !== undefined) compress(Buffer.alloc(0), name);
  return name;
}

function table(entries: object | undefined, subject: string, allowed: string[]): Map<string, WireObject> {
  return new Map(
    Object.entries(entries ?? {}).map(([name, options]) => [
      name,
      callOptionsToWire(typeof options === "string" ? { queue: options } : options, `${subject} "${name}"`, allowed),
    ]),
  );
}

function signingSettings(options: SigningOptions): SigningSettings {
  refuseUnknownKeys(options, SIGNING_OPTION_NAMES, "signing");
  const { key, mode, audience, maxAge } = options;
  const trustedKeys = [options.trustedKeys ?? []].flat();
  if (mode !== undefined && !SIGNING_MODES.includes(mode)) {
    throw new ConfigError(`"${mode}" is not a signing mode; ${suggestName(String(mode), SIGNING_MODES)}`);
  }
  if ([key ?? "-", ...trustedKeys].some((source) => typeof source !== "string" || source === "")) {
    throw new ConfigError("signing.key and signing.trustedKeys must be paths or a key's text, and not empty");
  }
  return {
    key,
    trustedKeys,
    mode,
    audience: audience || undefined,
    maxAgeMs: maxAge === undefined ? undefined : toMilliseconds(maxAge, "The maximum age"),
    replayGuard: options.replayGuard === true,
    allowUnsignedCommands: options.allowUnsignedCommands === true,
  };
}

function retryPolicy(policy: RetryPolicy = {}): AppSettings["publishRetry"] {
  refuseUnknownKeys(policy, ["maxRetries", "intervalStart", "intervalStep", "intervalMax"], "publishRetryPolicy");
  const { maxRetries = 3 } = policy;
  if (!(maxRetries >= 0)) throw new ConfigError("maxRetries in publishRetryPolicy must be 0 or more");
  return {
    maxRetries,
    startMs: toMilliseconds(policy.intervalStart ?? 0, "intervalStart"),
    stepMs: toMilliseconds(policy.intervalStep ?? 0.2, "intervalStep"),
    maxMs: toMilliseconds(policy.intervalMax ?? 1, "intervalMax"),
  };
}
