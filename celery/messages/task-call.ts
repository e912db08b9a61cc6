import { hostname } from "node:os";
import { EncodeError } from "../errors.ts";
import { repr, reprOfArguments } from "../serialization/repr.ts";
import type { Serializer } from "../serialization/serializers.ts";
import { formatInstant } from "../serialization/time.ts";
import { asList, asNumber, asObject, asText, setEntry, type Wire, type WireObject } from "../serialization/wire.ts";
import { messageWith } from "./body.ts";
import { customHeaders } from "./headers.ts";
import type { Message } from "./message.ts";
import { instantOf, signaturesIn, type TaskRequest } from "./task-request.ts";

/**
 * One task to send. Its options are spelled as in a Python signature: `task_id` (required), `countdown`, `eta`,
 * `expires`, `retries`, `time_limit`, `soft_time_limit`, `root_id`, `parent_id`, `group_id`, `group_index`, `link`,
 * `link_error`, `chain`, `chord`, `reply_to`, `shadow`, `ignore_result`, `replaced_task_nesting`, `stamped_headers` and
 * the stamps it names, `headers`, `priority`, `delivery_mode`, `serializer`, `compression`, `mandatory`, `queue`,
 * `exchange`, `exchange_type` and `routing_key`.
 */
export interface TaskCall {
  task: string;
  args: Wire[];
  kwargs: WireObject;
  options: WireObject;
}

const ORIGIN = `gen${process.pid}@${hostname()}`;
// Python's dates end with the year 9999.
const LAST_INSTANT = Date.UTC(9999, 11, 31);

export function encodeTask(call: TaskCall, serializer: Serializer, protocol: 1 | 2): Message {
  const { args, kwargs, options } = call;
  const now = Date.now();
  const countdown = asNumber(options.countdown);
  const eta = countdown ? Math.ceil(now + countdown * 1000) : instantOf(options.eta);
  const lifetime = asNumber(options.expires);
  const expires = lifetime === undefined ? instantOf(options.expires) : now + lifetime * 1000;
  const headers = headersOf(call, isoText(eta, "eta"), isoText(expires, "expires"));
  const embed = {
    callbacks: listOrNull(options.link),
    errbacks: listOrNull(options.link_error),
    chain: asList(options.chain) ?? null,
    chord: options.chord ?? null,
  };
  const custom = asObject(options.headers);
  const message = messageWith(protocol === 2 ? [args, kwargs, embed] : bodyOfV1(call, headers, embed), serializer);
  if (protocol === 2) message.headers = headers;
  // A custom header never replaces one of Celery's, or an embedded step could rename its task.
  if (custom) message.headers = { ...message.headers, ...customHeaders(custom) };
  message.correlationId = asText(options.task_id);
  message.replyTo = asText(options.reply_to);
  message.priority = asNumber(options.priority);
  message.deliveryMode = deliveryModeOf(options);
  if (expires !== undefined) message.expirationMs = Math.max(0, Math.round(expires - now));
  return message;
}

export function deliveryModeOf(options: WireObject): 1 | 2 {
  return options.delivery_mode === 1 || options.delivery_mode === "transient" ? 1 : 2;
}

function headersOf({ task, args, kwargs, options }: TaskCall, eta: Wire, expires: Wire): WireObject {
  const stamped = asList(options.stamped_headers);
  const stamps: WireObject = {};
  for (const name of stamped ?? []) if (typeof name === "string") setEntry(stamps, name, options[name] ?? null);
  return {
    lang: "js",
    task,
    id: options.task_id,
    shadow: options.shadow ?? null,
    eta,
    expires,
    group: options.group_id ?? null,
    group_index: options.group_index ?? null,
    retries: options.retries ?? 0,
    timelimit: [options.time_limit ?? null, options.soft_time_limit ?? null],
    root_id: options.root_id ?? options.task_id,
    parent_id: options.parent_id ?? null,
    argsrepr: asText(options.argsrepr) ?? reprOfArguments(args),
    kwargsrepr: asText(options.kwargsrepr) ?? repr(kwargs),
    origin: options.origin ?? ORIGIN,
    ignore_result: options.ignore_result ?? null,
    replaced_task_nesting: options.replaced_task_nesting ?? 0,
    stamped_headers: stamped ?? null,
    stamps,
  };
}

function bodyOfV1({ task, args, kwargs }: TaskCall, headers: WireObject, embed: WireObject): WireObject {
  const { id, group, group_index, retries, eta, expires, timelimit } = headers;
  const { chain, ...links } = embed;
  if (asList(chain)?.length) throw new EncodeError("Protocol v1 cannot carry a chain; use link, or taskProtocol 2");
  const times = { eta, expires, utc: true, timelimit };
  return { task, id, args, kwargs, group, group_index, retries, taskset: group, ...times, ...links };
}

function listOrNull(wire: Wire | undefined): Wire {
  const signatures = signaturesIn(wire);
  return signatures.length > 0 ? signatures : null;
}

function isoText(ms: number | undefined, name: string): Wire {
  if (ms === undefined) return null;
  if (!(ms >= 0 && ms <= LAST_INSTANT)) throw new EncodeError(`${name} must be a time in the years 1970 to 9999`);
  return formatInstant(Math.ceil(ms));
}

/** The call that sends this request again, with its place in a workflow. It has no route and no ETA. */
export function callFrom(request: TaskRequest): TaskCall {
  const { task, args, kwargs, headers } = request;
  const options: WireObject = {
    ...asObject(headers.stamps),
    task_id: request.id,
    expires: request.expires === undefined ? null : formatInstant(request.expires),
    retries: request.retries,
    time_limit: request.timeLimit ?? null,
    soft_time_limit: request.softTimeLimit ?? null,
    root_id: request.rootId ?? null,
    parent_id: request.parentId ?? null,
    group_id: request.groupId ?? null,
    group_index: request.groupIndex ?? null,
    link: request.callbacks,
    link_error: request.errbacks,
    chain: request.chain,
    chord: request.chord ?? null,
    reply_to: request.replyTo ?? null,
    priority: request.priority ?? null,
    ignore_result: request.ignoreResult ?? null,
    serializer: request.serializer,
    headers: request.customHeaders,
  };
  const kept = ["shadow", "origin", "argsrepr", "kwargsrepr", "replaced_task_nesting", "stamped_headers"];
  for (const name of kept) options[name] = headers[name] ?? null;
  return { task, args, kwargs, options };
}
