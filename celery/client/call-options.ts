import type { ExchangeType } from "../brokers/broker.ts";
import { ConfigError } from "../errors.ts";
import type { CompressionName } from "../serialization/compression.ts";
import type { SerializerName } from "../serialization/serializers.ts";
import { formatInstant, parseInstant } from "../serialization/time.ts";
import { toWire } from "../serialization/values.ts";
import type { Wire, WireObject } from "../serialization/wire.ts";
import { type Duration, toMilliseconds } from "../settings/duration.ts";
import { refuseUnknownKeys } from "../settings/nearest-name.ts";
import type { HadesFormat } from "../signing/hades.ts";

/** Where a message goes, and in what form. */
export interface RoutingOptions {
  queue?: string | undefined;
  /** `""` is the anonymous exchange, on which `routingKey` is a queue's name. */
  exchange?: string | undefined;
  /** Default `direct`. */
  exchangeType?: ExchangeType | undefined;
  routingKey?: string | undefined;
  /** 0 to 255. Redis serves 0 first, and RabbitMQ serves it last. */
  priority?: number | undefined;
  deliveryMode?: "persistent" | "transient" | 1 | 2 | undefined;
  serializer?: SerializerName | HadesFormat | undefined;
  compression?: CompressionName | undefined;
  /** Reject with a PublishError when no queue takes the message. */
  mandatory?: boolean | undefined;
  headers?: Record<string, unknown> | undefined;
}

/** A signature, such as `task.s(1)`. */
export interface Linkable {
  toJSON(): unknown;
}

export interface CallOptions extends RoutingOptions {
  taskId?: string | undefined;
  /** Start no sooner than this long from now. */
  countdown?: Duration | undefined;
  /** Start no sooner than this. Text is ISO 8601, in UTC when it has no offset. */
  eta?: Date | string | undefined;
  /** Do not start after this time, or this long from now. */
  expires?: Date | Duration | undefined;
  timeLimit?: Duration | undefined;
  softTimeLimit?: Duration | undefined;
  ignoreResult?: boolean | undefined;
  /** The name to show in logs and events. */
  shadow?: string | undefined;
  link?: Linkable | Linkable[] | undefined;
  linkError?: Linkable | Linkable[] | undefined;
}

type Reader = (value: unknown, name: string) => Wire;

function checked(expected: string, accepts: (value: unknown) => boolean): Reader {
  return (value, name) => {
    if (!accepts(value)) throw new ConfigError(`${name} must be ${expected}`);
    return toWire(value);
  };
}

const oneOf = (...choices: unknown[]): Reader => checked(`one of ${choices.join(", ")}`, (v) => choices.includes(v));
// 255 bytes is the most that AMQP allows in a name.
const shortText = (value: unknown): boolean => typeof value === "string" && Buffer.byteLength(value) <= 255;
const text = checked("text of at most 255 bytes", shortText);
const name = checked("text of 1 to 255 bytes", (value) => value !== "" && shortText(value));
const seconds: Reader = (value, setting) => toMilliseconds(value as Duration, setting) / 1000;
const signatures: Reader = (value, setting) =>
  checked("a signature, such as task.s(), or a list of them", (list) =>
    (list as unknown[]).every((item) => typeof item === "object" && item !== null),
  )([value].flat(), setting);

function instant(value: unknown, setting: string): Wire {
  const ms = value instanceof Date ? value.getTime() : typeof value === "string" ? parseInstant(value) : undefined;
  if (ms === undefined || Number.isNaN(ms)) {
    throw new ConfigError(`${setting} must be a valid Date, or text such as "2030-01-31T09:00:00Z"`);
  }
  return formatInstant(ms);
}

const ROUTING: Record<keyof RoutingOptions, [string, Reader]> = {
  queue: ["queue", name],
  exchange: ["exchange", text],
  exchangeType: ["exchange_type", oneOf("direct", "topic", "fanout")],
  routingKey: ["routing_key", text],
  priority: ["priority", checked("a whole number from 0 to 255", (value) => value === (Number(value) & 255))],
  deliveryMode: ["delivery_mode", oneOf("persistent", "transient", 1, 2)],
  serializer: ["serializer", oneOf("json", "msgpack", "yaml", "ed25519", "ed25519.armored")],
  compression: ["compression", oneOf("zlib", "gzip", "brotli", "zstd")],
  mandatory: ["mandatory", oneOf(true, false)],
  headers: ["headers", checked("an object", (value) => typeof value === "object" && !Array.isArray(value))],
};

const CALL: Record<keyof CallOptions, [string, Reader]> = {
  ...ROUTING,
  taskId: ["task_id", name],
  countdown: ["countdown", seconds],
  eta: ["eta", instant],
  expires: ["expires", (v, setting) => (v instanceof Date || /^\d{4}-/.test(`${v}`) ? instant : seconds)(v, setting)],
  timeLimit: ["time_limit", seconds],
  softTimeLimit: ["soft_time_limit", seconds],
  ignoreResult: ["ignore_result", oneOf(true, false)],
  shadow: ["shadow", name],
  link: ["link", signatures],
  linkError: ["link_error", signatures],
};

export const ROUTING_OPTION_NAMES = Object.keys(ROUTING);
export const CALL_OPTION_NAMES = Object.keys(CALL);

/** Checks options and spells them as Python does. `subject` names their owner in errors. */
export function callOptionsToWire(options: CallOptions, subject: string, allowed = CALL_OPTION_NAMES): WireObject {
  refuseUnknownKeys(options, allowed, subject);
  const wire: WireObject = {};
  for (const [option, value] of Object.entries(options)) {
    const [spelling, read] = CALL[option as keyof CallOptions];
    if (value !== undefined && value !== null) wire[spelling] = read(value, option);
  }
  return wire;
}
