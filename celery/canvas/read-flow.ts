import { signaturesIn } from "../messages/task-request.ts";
import { asList, asObject, asText, type Wire, type WireObject } from "../serialization/wire.ts";
import { withArguments, withSharedOptions } from "./amend.ts";
import { changeTasks, FIRST, type Flow, groupOf, isEmptyGroup, type TaskStage } from "./flow.ts";

/**
 * Reads a signature as Python writes it. It never throws, so that a failure can still reach the steps around a
 * damaged one; a task without a name is refused when it is to be sent.
 */
export function readFlow(signature: WireObject): Flow {
  const { chain, ...options } = asObject(signature.options) ?? {};
  const flow = readOne(signature, options);
  return chain ? flow.concat(readRemainder(signaturesIn(chain))) : flow;
}

/** Reads the steps that a message carries, which come last first. */
export function readRemainder(chain: readonly WireObject[]): Flow {
  return chain.toReversed().flatMap(readStep);
}

function readOne(signature: WireObject, options: WireObject): Flow {
  const kwargs = asObject(signature.kwargs) ?? {};
  // A Python subclass has a `subtask_type` of its own, and keeps the name.
  switch (signature.subtask_type ? signature.task : undefined) {
    case "celery.chain":
      return withSharedOptions(signaturesIn(kwargs.tasks).flatMap(readStep), options);
    case "celery.group":
      return withSharedOptions([groupOf(membersOf(kwargs.tasks).map(readFlow))], options);
    case "celery.chord":
      return readChord(signature, kwargs, options);
    default:
      return [readTask(signature, kwargs, options)];
  }
}

function readTask(signature: WireObject, kwargs: WireObject, options: WireObject): TaskStage {
  const [task, args] = [asText(signature.task) ?? "", asList(signature.args) ?? []];
  return { kind: "task", task, args, kwargs, options, immutable: Boolean(signature.immutable) };
}

function readChord(signature: WireObject, kwargs: WireObject, options: WireObject): Flow {
  const id = asText(options.task_id) ?? asText(asObject(asObject(kwargs.header)?.options)?.task_id);
  const header = groupOf(membersOf(kwargs.header).map(readFlow), id);
  const body = signaturesIn(kwargs.body).flatMap(readFlow);
  const flow = withArguments([header, ...body], asList(signature.args) ?? [], asObject(kwargs.kwargs));
  const closed = signature.immutable ? changeTasks(flow, FIRST, (task) => ({ ...task, immutable: true })) : flow;
  return withSharedOptions(closed, options);
}

// Within a chain, Python skips an empty group. It also gives a group of one no id, and treats it as its member.
function readStep(signature: WireObject): Flow {
  const flow = readFlow(signature);
  const [group] = flow;
  if (group?.kind !== "group" || flow.length > 1) return flow;
  if (isEmptyGroup(group)) return [];
  const [only] = group.branches;
  const end = only?.at(-1);
  const unrolled = group.id === undefined && end?.kind === "task" && end.options.reply_to !== undefined;
  return only && unrolled && group.branches.length === 1 ? only : flow;
}

/** The members of a group or a header: a list, or a group's signature. */
export function membersOf(wire: Wire | undefined): WireObject[] {
  const whole = asObject(wire);
  return whole?.task === "celery.group" ? membersOf(asObject(whole.kwargs)?.tasks) : signaturesIn(wire);
}
