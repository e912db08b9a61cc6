import { Refusal } from "../messages/message.ts";
import type { TaskRequest } from "../messages/task-request.ts";
import { asObject, isWireObject, type Wire, type WireObject } from "../serialization/wire.ts";
import type { TrustedKey } from "./keyring.ts";

const MAPS = ["celery.map", "celery.starmap", "celery.chunks"];
const FILLED_BY_POSITION = ["celery.group", "celery.chord", "celery.chord_unlock"];
// These only arrange other tasks, which are found in their arguments.
const CONTAINERS = ["celery.chain", ...FILLED_BY_POSITION, ...MAPS];
// `route_name` sends a step where another task would go.
const ROUTING = { queue: "queues", exchange: "queues", routing_key: "queues", route_name: "tasks" } as const;

interface Step extends WireObject {
  task: string;
}

/**
 * Whether a key may send this task on this queue, with every step embedded in it. A worker signs those steps with its
 * own key, so this is the only place where the sender's limits can hold them. `body` is the whole decoded body.
 */
export function checkKeyLimits(key: TrustedKey, request: TaskRequest, body: Wire, queue: string): Refusal | undefined {
  const { task, args, kwargs, headers } = request;
  const rest = Array.isArray(body) ? { embed: body.slice(2) } : asObject(body);
  const own: Step = { ...rest, task, args, kwargs, "message headers": Object.values(headers) as Wire[] };
  let forbidden = key.allows("queues", queue) ? undefined : `use the queue ${queue}`;
  for (const step of stepsIn(own)) forbidden ??= forbiddenIn(step, step !== own, key);
  return forbidden ? new Refusal("not_permitted", `The key ${key.name} may not ${forbidden}`) : undefined;
}

function forbiddenIn(step: Step, embedded: boolean, key: TrustedKey): string | undefined {
  const { task } = step;
  const unnamed = MAPS.includes(task)
    ? !isWireObject(asObject(step.kwargs)?.task)
    : embedded && FILLED_BY_POSITION.includes(task) && !step.subtask_type;
  if (unnamed) return `send a ${task} that takes its tasks from a result`;
  const builtIn = CONTAINERS.includes(task) || task === "celery.accumulate";
  if (!builtIn && !key.allows("tasks", task)) return `send the task ${task}`;
  for (const [option, limit] of Object.entries(ROUTING)) {
    const target = asObject(step.options)?.[option] ?? "";
    if (target === "" || !key.limits(limit)) continue;
    if (typeof target !== "string") return `give a step a ${option} that is not text`;
    if (!key.allows(limit, target)) return `give a step the ${option} ${target}`;
  }
  return undefined;
}

// Python lets headers, stamps and options rename a step or link another, so every object with a task counts.
function* stepsIn(own: Step): Generator<Step> {
  const pending: (Wire | undefined)[] = [own];
  while (pending.length > 0) {
    const value = pending.pop();
    if (!Array.isArray(value) && !isWireObject(value)) continue;
    const step = isWireObject(value) && typeof value.task === "string" ? (value as Step) : undefined;
    if (step) yield step;
    const holdsData = step && !CONTAINERS.includes(step.task) && !step.subtask_type;
    for (const [name, member] of Object.entries(value)) {
      if (!holdsData || (name !== "args" && name !== "kwargs")) pending.push(member);
    }
  }
}
