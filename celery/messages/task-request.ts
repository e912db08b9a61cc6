import type { SerializerName } from "../serialization/serializers.ts";
import { parseInstant } from "../serialization/time.ts";
import { asList, asNumber, asObject, asText, isWireObject, type Wire, type WireObject } from "../serialization/wire.ts";
import { readBody } from "./body.ts";
import { customHeaders } from "./headers.ts";
import { type Message, Refusal } from "./message.ts";

/** A task message, decoded. Arguments and embedded signatures stay in wire form, so that they pass on unchanged. */
export interface TaskRequest {
  id: string;
  task: string;
  args: Wire[];
  kwargs: WireObject;
  /** Epoch milliseconds. */
  eta: number | undefined;
  expires: number | undefined;
  retries: number;
  /** Seconds. */
  timeLimit: number | undefined;
  softTimeLimit: number | undefined;
  rootId: string | undefined;
  parentId: string | undefined;
  groupId: string | undefined;
  groupIndex: number | undefined;
  ignoreResult: boolean | undefined;
  callbacks: WireObject[];
  errbacks: WireObject[];
  /** The steps still to come, last first. */
  chain: WireObject[];
  chord: WireObject | undefined;
  /** Every header, in protocol v2's names: shadow, origin, argsrepr, stamps and so on. */
  headers: WireObject;
  /** Those of `headers` that the sender's own code added. */
  customHeaders: WireObject;
  replyTo: string | undefined;
  correlationId: string | undefined;
  /** Not signed. */
  priority: number | undefined;
  serializer: SerializerName;
}

const MAX_NAME_LENGTH = 1024;

/** Reads protocol v2, v1 and their hybrids, liberally wherever the meaning is plain. */
export function decodeTask(message: Message, accept: readonly string[]): TaskRequest | Refusal {
  const body = readBody(message, accept);
  if (body instanceof Refusal) return body;
  const parts = Array.isArray(body.value) ? partsOfV2(body.value, message) : partsOfV1(body.value, message);
  if (!parts) return undecodable("Its body is neither [args, kwargs, embed] nor a protocol v1 object");
  const { headers, embed } = parts;
  const [task, id] = [asText(headers.task), asText(headers.id) ?? asNumber(headers.id)?.toString()];
  if (!task || !id) return undecodable(`It names no ${task ? "id" : "task"}, so it is not a Celery task`);
  if (task.length > MAX_NAME_LENGTH || id.length > MAX_NAME_LENGTH) {
    return new Refusal("too_large", `Its task name or id is over the limit of ${MAX_NAME_LENGTH} characters`);
  }
  const [args, kwargs] = [asList(parts.args ?? []), asObject(parts.kwargs ?? {})];
  if (!args || !kwargs) return undecodable("Its args must be a list, and its kwargs an object");
  const [eta, expires] = [instantOf(headers.eta), instantOf(headers.expires)];
  if (Number.isNaN(eta) || Number.isNaN(expires)) return undecodable("Its eta or expires is not an ISO 8601 time");
  const [hard, soft] = asList(headers.timelimit) ?? [];
  return {
    id,
    task,
    args,
    kwargs,
    eta,
    expires,
    retries: Math.max(0, Math.trunc(numberOf(headers.retries) ?? 0)),
    timeLimit: positive(hard),
    softTimeLimit: positive(soft),
    rootId: asText(headers.root_id) || undefined,
    parentId: asText(headers.parent_id) || undefined,
    groupId: asText(headers.group) || undefined,
    groupIndex: numberOf(headers.group_index),
    ignoreResult: typeof headers.ignore_result === "boolean" ? headers.ignore_result : undefined,
    callbacks: signaturesIn(embed.callbacks),
    errbacks: signaturesIn(embed.errbacks),
    chain: signaturesIn(embed.chain),
    chord: asObject(embed.chord),
    headers,
    customHeaders: customHeaders(headers),
    replyTo: message.replyTo || undefined,
    correlationId: message.correlationId || undefined,
    priority: message.priority,
    serializer: body.serializer.name,
  };
}

interface Parts {
  headers: WireObject;
  args: Wire | undefined;
  kwargs: Wire | undefined;
  embed: WireObject;
}

function partsOfV2(body: Wire[], { headers }: Message): Parts | undefined {
  const [args, kwargs, embed] = body;
  return body.length > 3 ? undefined : { headers, args, kwargs, embed: asObject(embed) ?? {} };
}

const V1_HEADERS = ["task", "id", "eta", "expires", "retries", "timelimit", "group_index", "root_id", "parent_id"];

function partsOfV1(body: Wire, message: Message): Parts | undefined {
  if (!isWireObject(body)) return undefined;
  const headers: WireObject = { group: body.group ?? body.taskset, ...message.headers };
  for (const name of V1_HEADERS) headers[name] ??= body[name];
  return { headers, args: body.args, kwargs: body.kwargs, embed: body };
}

/** A signature, a list of them or nothing, as `link` may be. */
export function signaturesIn(wire: Wire | undefined): WireObject[] {
  if (wire === null || wire === undefined) return [];
  return (Array.isArray(wire) ? wire : [wire]).filter(isWireObject);
}

/** ISO text or a datetime marker as epoch milliseconds; NaN for anything else that is not empty. */
export function instantOf(wire: Wire | undefined): number | undefined {
  if (wire === null || wire === undefined || wire === "") return undefined;
  return parseInstant(asText(asObject(wire)?.__value__ ?? wire) ?? "") ?? Number.NaN;
}

function numberOf(wire: Wire | undefined): number | undefined {
  return asNumber(typeof wire === "string" && wire !== "" ? Number(wire) : wire);
}

function positive(wire: Wire | undefined): number | undefined {
  const number = numberOf(wire);
  return number !== undefined && number > 0 ? number : undefined;
}

function undecodable(detail: string): Refusal {
  return new Refusal("undecodable", detail);
}
