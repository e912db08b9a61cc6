import { ConfigError } from "../errors.ts";
import { signaturesIn } from "../messages/task-request.ts";
import { toWire } from "../serialization/values.ts";
import { asObject, type WireObject } from "../serialization/wire.ts";
import { withStamps } from "./amend.ts";
import { changeTasks, EVERY, type Flow, withOptions } from "./flow.ts";
import { readFlow } from "./read-flow.ts";
import { writeFlow } from "./write-flow.ts";

// A stamp sits among a signature's options, which Python passes on as keyword arguments.
const OPTION_NAMES = new Set(
  `__proto__ args argsrepr chain chord compression countdown delivery_mode eta exchange exchange_type expires group_id
  group_index headers ignore_result kwargs kwargsrepr link link_error mandatory name origin parent_id priority queue
  replaced_task_nesting reply_to retries root_id route_name routing_key serializer shadow soft_time_limit
  stamped_headers task_id time_limit`.split(/\s+/),
);

/** Stamps every task of a flow and of its links. */
export function stampAll(flow: Flow, stamps: Record<string, unknown>): Flow {
  const wire = asObject(toWire(stamps));
  if (!wire) throw new ConfigError('stamp takes an object, such as { order: "A-17" }');
  const taken = Object.keys(wire).find((name) => OPTION_NAMES.has(name));
  if (taken) throw new ConfigError(`A stamp cannot be named ${taken}, which is one of Celery's options; rename it`);
  return stampFlow(flow, wire);
}

function stampFlow(flow: Flow, stamps: WireObject): Flow {
  return changeTasks(flow, EVERY, (task) => {
    const options = { ...stamps };
    for (const name of ["link", "link_error"]) {
      const links = signaturesIn(task.options[name]);
      if (links.length > 0) options[name] = links.map((link) => writeFlow(stampFlow(readFlow(link), stamps)));
    }
    return withOptions(withStamps(task, stamps), options);
  });
}
