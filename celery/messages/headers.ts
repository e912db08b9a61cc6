import { setEntry, type WireObject } from "../serialization/wire.ts";

export const SIGNATURE_HEADER = "celery_pool_signature";

/** The headers that mean something to Celery. The last four are embed keys, which it also reads from headers. */
export const CELERY_HEADERS: ReadonlySet<string> = new Set([
  ...["lang", "task", "id", "shadow", "eta", "expires", "group", "group_index", "retries", "timelimit", "root_id"],
  ...["parent_id", "argsrepr", "kwargsrepr", "origin", "ignore_result", "replaced_task_nesting", "stamped_headers"],
  ...["stamps", "callbacks", "errbacks", "chain", "chord"],
]);

const IN_TRANSIT =
  /^(?:(?:celery_pool_signature|compression|redelivered|x-death|x-delivery-count|x-acquired-count)$|x-(?:first-death|last-death|celery-pool)-)/;

/** Whether brokers and workers add or change this header on the way, so that no signature can cover it. */
export function changesInTransit(name: string): boolean {
  return IN_TRANSIT.test(name);
}

/** The headers that the sender's own code added. */
export function customHeaders(headers: WireObject): WireObject {
  const custom: WireObject = {};
  for (const name in headers) {
    if (!CELERY_HEADERS.has(name) && !changesInTransit(name)) setEntry(custom, name, headers[name]);
  }
  return custom;
}
