import { DecodeError } from "../errors.ts";
import { formatInstant } from "../serialization/time.ts";
import { asList, asObject, asText, type Wire, type WireObject } from "../serialization/wire.ts";
import { READY_STATES, type ResultMeta } from "./backend.ts";

let formatted = { ms: 0, text: "" };

// Many results end in the same millisecond.
function now(): string {
  const ms = Date.now();
  if (formatted.ms !== ms) formatted = { ms, text: formatInstant(ms) };
  return formatted.text;
}

/** A state as Celery writes it. `status` comes first, where the Redis script looks for it. */
export function metaToWire(id: string, { status, result, traceback, children = [], extra }: ResultMeta): WireObject {
  const wire: WireObject = { status, result, traceback, children, date_done: READY_STATES.has(status) ? now() : null };
  // A stamp may have any name, and must not pass for one of the fields above.
  for (const key in extra) if (!(key in wire)) wire[key] = extra[key];
  wire.task_id = id;
  return wire;
}

/** Throws a DecodeError. */
export function metaFromWire(wire: Wire): ResultMeta {
  const { status, result = null, traceback, children, task_id: _, ...extra } = asObject(wire) ?? {};
  if (typeof status !== "string") throw new DecodeError("It has no status");
  return { status, result, traceback: asText(traceback) ?? null, children: asList(children), extra };
}
