import { signaturesIn } from "../messages/task-request.ts";
import { asList, asText, type Wire, type WireObject } from "../serialization/wire.ts";
import { changeTasks, FIRST, type Flow, isHeader, LAST, OUTER, type TaskStage, withOptions } from "./flow.ts";
import { idOf, withLastId } from "./ids.ts";

/** New arguments go in front of a task's own, and new keyword arguments win. */
export function withArguments(flow: Flow, args: readonly Wire[], kwargs: WireObject = {}): Flow {
  return changeTasks(flow, FIRST, (task) =>
    task.immutable ? task : { ...task, args: args.concat(task.args), kwargs: { ...task.kwargs, ...kwargs } },
  );
}

/** Hands the options of a chain, group or chord down to the tasks that Celery would give them to. */
export function withSharedOptions(flow: Flow, options: WireObject): Flow {
  const given = Object.fromEntries(Object.entries(options).filter(([, value]) => (value ?? null) !== null));
  const { task_id, link, link_error, chord, group_id, group_index, chain: _, ...shared } = given;
  let amended = withLinks(withStartOptions(flow, shared), signaturesIn(link), signaturesIn(link_error));
  if (chord && group_id) {
    const position = amended.at(-1)?.kind === "task" && group_index !== undefined ? { group_index } : {};
    // Python labels a body that is a group with its own header's id. Only the members still know the outer chord's.
    const idFor = ({ options: own }: TaskStage): Wire => (own.chord && own.group_id) || group_id;
    amended = changeTasks(amended, LAST, (task) => withOptions(task, { chord, group_id: idFor(task), ...position }));
  }
  const [last, id] = [amended.at(-1), asText(task_id)];
  return last && id && !idOf(last) ? withLastId(amended, id) : amended;
}

export function withLinks(flow: Flow, callbacks: WireObject[], errbacks: WireObject[]): Flow {
  const add = (name: string, links: WireObject[]) => (task: TaskStage) =>
    withOptions(task, { [name]: signaturesIn(task.options[name]).concat(links) });
  const linked = callbacks.length > 0 ? changeTasks(flow, LAST, add("link", callbacks)) : flow;
  return errbacks.length > 0 ? changeTasks(linked, OUTER, add("link_error", errbacks)) : linked;
}

/** A stamp that a task already has keeps its value. */
export function withStamps(task: TaskStage, stamps: WireObject): TaskStage {
  const own = asList(task.options.stamped_headers) ?? [];
  const added = Object.entries(stamps).filter(([name]) => !own.includes(name));
  if (added.length === 0) return task;
  return withOptions(task, { ...Object.fromEntries(added), stamped_headers: own.concat(added.map(([name]) => name)) });
}

// They reach the first stage and, but for a delay, the body of a chord that comes first.
function withStartOptions(flow: Flow, options: WireObject): Flow {
  if (Object.keys(options).length === 0) return flow;
  const { countdown: _countdown, eta: _eta, ...undelayed } = options;
  const body = flow.findIndex((_, index) => !isHeader(flow, index));
  return flow.map((stage, index) => {
    if (index > body) return stage;
    const given = index === 0 ? options : undelayed;
    if (stage.kind === "task") return inherit(stage, given);
    return { ...stage, branches: stage.branches.map((branch) => withStartOptions(branch, given)) };
  });
}

function inherit(task: TaskStage, { stamped_headers, ...options }: WireObject): TaskStage {
  const names = asList(stamped_headers) ?? [];
  const entries = Object.entries(options);
  const stamps = Object.fromEntries(entries.filter(([name]) => names.includes(name)));
  return withStamps(withOptions(task, Object.fromEntries(entries.filter(([name]) => !names.includes(name)))), stamps);
}
