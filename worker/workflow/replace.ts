import { withLinks } from "../../celery/canvas/amend.ts";
import { changeTasks, EVERY, type Flow, LAST, type TaskStage, tasksOf, withOptions } from "../../celery/canvas/flow.ts";
import { derivedIds, withIds } from "../../celery/canvas/ids.ts";
import { routeNameOf } from "../../celery/canvas/launch.ts";
import { readFlow, readRemainder } from "../../celery/canvas/read-flow.ts";
import { ConfigError } from "../../celery/errors.ts";
import type { TaskRequest } from "../../celery/messages/task-request.ts";
import { stringifyWire } from "../../celery/serialization/json.ts";
import { asNumber, type WireObject } from "../../celery/serialization/wire.ts";
import { launch, type Step } from "./step.ts";

/** Sends a workflow in this task's stead. Its last step takes over the task's id and its place. */
export async function replaceTask(step: Step, signature: WireObject): Promise<void> {
  const { request } = step;
  const nesting = (asNumber(request.headers.replaced_task_nesting) ?? 0) + 1;
  const given = readFlow(signature);
  if (given.length === 0) throw new ConfigError("A task cannot be replaced by an empty chain; return a value instead");
  const single = given.at(-1)?.kind === "group" ? given.concat(accumulate(request, given)) : given;
  const nested = changeTasks(single, EVERY, (task) => withOptions(task, { replaced_task_nesting: nesting }));
  const flow = inPlaceOf(request, nested).concat(readRemainder(request.chain));
  // A second run may choose another replacement, whose chords must not count the first one's parts.
  await launch(step, [withIds(flow, derivedIds(request.id, "replace", String(nesting), stringifyWire(signature)))]);
}

function inPlaceOf(request: TaskRequest, flow: Flow): Flow {
  const place: WireObject = {
    task_id: request.id,
    reply_to: request.replyTo,
    chord: request.chord,
    group_id: request.groupId,
    group_index: request.groupIndex,
  };
  const known = Object.fromEntries(Object.entries(place).filter(([, value]) => value !== undefined));
  const placed = changeTasks(flow, LAST, (task) => withOptions(task, known));
  return withLinks(placed, request.callbacks, request.errbacks);
}

// One id holds one result, so a group's are gathered. That goes where a member goes: the default queue may have no worker.
function accumulate(request: TaskRequest, flow: Flow): TaskStage {
  const [member] = tasksOf(flow, LAST);
  const { queue = null, exchange = null, routing_key = null } = member?.options ?? {};
  const options = { queue, exchange, routing_key, route_name: member ? routeNameOf(member) : request.task };
  return { kind: "task", task: "celery.accumulate", args: [], kwargs: { index: 0 }, options, immutable: false };
}
