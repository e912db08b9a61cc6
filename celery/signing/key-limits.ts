import { Refusal } from "../messages/message.ts";
import { signaturesIn, type TaskRequest } from "../messages/task-request.ts";
import { asObject, asText, isWireObject, type Wire, type WireObject } from "../serialization/wire.ts";
import type { TrustedKey } from "./keyring.ts";

// These only arrange other tasks, which are found in their arguments.
const BUILT_IN = /^celery\.(?:chain|group|chord|chord_unlock|map|starmap|chunks|accumulate)$/;

/**
 * Whether a key may send this task on this queue, with every step embedded in it. A worker signs those steps with its
 * own key, so this is the only place where the sender's limits can hold them.
 */
export function checkKeyLimits(key: TrustedKey, request: TaskRequest, queue: string): Refusal | undefined {
  if (!key.limited) return undefined;
  const refuse = (what: string): Refusal => new Refusal("not_permitted", `The key ${key.name} may not ${what}`);
  const { task, args, kwargs, callbacks, errbacks, chain, chord } = request;
  const steps: WireObject[] = [
    { task, args, kwargs, options: { queue, link: callbacks, link_error: errbacks, chain, chord } },
  ];
  for (let step = steps.pop(); step; step = steps.pop()) {
    const name = asText(step.task) ?? "";
    const options = asObject(step.options) ?? {};
    if (!BUILT_IN.test(name) && !key.allows("tasks", name)) return refuse(`send the task ${name}`);
    for (const place of [options.queue, options.routing_key, options.exchange]) {
      const named = asText(asObject(place)?.name ?? place);
      if (named && !key.allows("queues", named)) return refuse(`use the queue ${named}`);
    }
    for (const link of ["link", "link_error", "chain", "chord"]) {
      for (const linked of signaturesIn(options[link])) steps.push(linked);
    }
    if (BUILT_IN.test(name) || step.subtask_type) findSignatures([step.args ?? null, step.kwargs ?? null], steps);
  }
  return undefined;
}

function findSignatures(wire: Wire | undefined, found: WireObject[]): void {
  if (isWireObject(wire) && typeof wire.task === "string") found.push(wire);
  else if (Array.isArray(wire) || isWireObject(wire)) {
    for (const item of Object.values(wire)) findSignatures(item, found);
  }
}
