import type { ResultBackend } from "../backends/backend.ts";
import type { WorkflowStore } from "../backends/workflow-store.ts";
import { ConfigError, DecodeError } from "../errors.ts";
import type { TaskCall } from "../messages/task-call.ts";
import { asObject, asText, type WireObject } from "../serialization/wire.ts";
import type { Seal } from "../signing/signer.ts";
import { withArguments } from "./amend.ts";
import { type Flow, type GroupStage, type TaskStage, withOptions } from "./flow.ts";
import { type ResultTree, resultTreeOf, taskIdsIn, writeResultTuple } from "./result-tree.ts";
import { writeBody, writeRemainder } from "./write-flow.ts";

/** The part of a client that workflows need. */
export interface Sender {
  readonly backend: ResultBackend | undefined;
  send(calls: TaskCall[], seal: Seal): Promise<void>;
}

/** What starting a flow takes. */
export interface Launch {
  /** The headers of the chords that start, to be recorded before any call is sent. */
  headers: ResultTree[];
  calls: TaskCall[];
}

/** Every task and group must have its id. `lineage` is added to the options of each call. */
export function planLaunch(flows: readonly Flow[], lineage: WireObject): Launch {
  const launch: Launch = { headers: [], calls: [] };
  const start = ([first, ...rest]: Flow): void => {
    if (!first) return;
    if (first.kind === "task") {
      launch.calls.push(callOf(first, rest, lineage));
    } else if (rest.length === 0) {
      enrol(first, (task, group_index) => ({ group_id: first.id, group_index, ...placeOf(task) })).forEach(start);
    } else if (first.branches.length === 0) {
      start(withArguments(rest, [[]]));
    } else {
      const chord = writeBody(rest);
      launch.headers.push(resultTreeOf([first]));
      enrol(first, (_, group_index) => ({ group_id: first.id, group_index, chord })).forEach(start);
    }
  };
  flows.forEach(start);
  return launch;
}

export async function openChords(headers: readonly ResultTree[], backend: ResultBackend | undefined): Promise<void> {
  if (headers.length === 0) return;
  const store = workflowStoreOf(backend, "A chord");
  await inBatches(headers, async (header) => {
    // Parts are flat, so the nesting of the body's argument has to be kept beside them.
    if (header.members?.some((member) => member.members)) await store.saveGroup(header.id, writeResultTuple(header));
    await store.openChord(header.id, taskIdsIn(header).length);
  });
}

export function workflowStoreOf(backend: ResultBackend | undefined, what: string): WorkflowStore {
  if (backend?.workflows) return backend.workflows;
  const present = backend ? `${backend.address} cannot keep one` : "none is set";
  throw new ConfigError(`${what} needs a Redis result backend, and ${present}; set CELERY_RESULT_BACKEND to redis://…`);
}

const BATCH_SIZE = 1000;

/** Overlaps round trips without asking for a whole group's worth at once. */
export async function inBatches<T, R>(items: readonly T[], act: (item: T) => Promise<R>): Promise<R[]> {
  const batches: R[][] = [];
  for (let at = 0; at < items.length; at += BATCH_SIZE) {
    batches.push(await Promise.all(items.slice(at, at + BATCH_SIZE).map(act)));
  }
  return batches.flat();
}

/** The name by which a task is routed. A map calls another task in its own process, so it goes where that one goes. */
export function routeNameOf({ task, kwargs, options }: TaskCall): string {
  const inner = /^celery\.(map|starmap|chunks)$/.test(task) ? asObject(kwargs.task)?.task : undefined;
  return asText(options.route_name ?? inner) ?? task;
}

function callOf(stage: TaskStage, rest: Flow, lineage: WireObject): TaskCall {
  const { task, args, kwargs } = stage;
  if (task === "") throw new DecodeError("A step of this workflow names no task, so it is not a Celery signature");
  const options: WireObject = { ...stage.options, ...lineage, route_name: routeNameOf(stage) };
  if (rest.length > 0) options.chain = writeRemainder(rest);
  return { task, args, kwargs, options };
}

// A member is known to its chord by id and position, so positions follow Python's: within the innermost group.
function enrol(group: GroupStage, place: (task: TaskStage, index: number) => WireObject): Flow[] {
  return group.branches.map((branch, index) => {
    const last = branch.at(-1);
    if (!last) return branch;
    if (last.kind === "task") return branch.with(-1, withOptions(last, place(last, index)));
    return branch.with(-1, { ...last, branches: enrol(last, place) });
  });
}

// A group at the end of a header's branch leaves its members to that header's chord.
function placeOf({ options: { chord, group_id, group_index } }: TaskStage): WireObject {
  return chord && group_id ? { group_id, group_index } : {};
}
