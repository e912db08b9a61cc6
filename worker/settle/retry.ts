import { callFrom, type TaskCall } from "../../celery/messages/task-call.ts";
import { parseWire } from "../../celery/serialization/json.ts";
import { formatInstant } from "../../celery/serialization/time.ts";
import { asList, asObject } from "../../celery/serialization/wire.ts";
import type { Claim } from "../claim.ts";

/** The next try of a task. `changes` is the JSON of what the handler gave to `retry()`. */
export function retryOf({ request, delivery }: Claim, dueAt: number, changes: string): TaskCall {
  const given = asObject(parseWire(changes)) ?? {};
  const own = asObject(given.options) ?? {};
  const { task, args, kwargs, options } = callFrom(request);
  // The message's own route is not signed, so the retry goes to the queue that it was claimed from.
  const route = own.queue === undefined && own.exchange === undefined ? { exchange: "", queue: delivery.queue } : {};
  return {
    task,
    args: asList(given.args) ?? args,
    kwargs: asObject(given.kwargs) ?? kwargs,
    options: {
      ...options,
      ...((given.args || given.kwargs) && { argsrepr: null, kwargsrepr: null }),
      ...own,
      ...route,
      headers: { ...request.customHeaders, ...asObject(own.headers) },
      retries: request.retries + 1,
      eta: formatInstant(Math.ceil(dueAt)),
    },
  };
}
