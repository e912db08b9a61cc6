import type { TaskCall } from "../messages/task-call.ts";
import type { WireObject } from "../serialization/wire.ts";

/**
 * A workflow, reduced to stages that run one after another. Celery's chains, groups and chords all fit: a chord is
 * a group that has a stage after it, and is then called a header. Flows are never changed in place.
 */
export type Flow = readonly Stage[];
export type Stage = TaskStage | GroupStage;

export interface TaskStage extends TaskCall {
  kind: "task";
  /** An immutable task takes no arguments from the stage before it. */
  immutable: boolean;
}

export interface GroupStage {
  kind: "group";
  id: string | undefined;
  branches: readonly Flow[];
}

type Change = (task: TaskStage) => TaskStage;

/** As in Celery, a group within a group joins it, and an empty group at the end of a branch is left out. */
export function groupOf(members: readonly Flow[], id?: string): GroupStage {
  const branches = members.flatMap((member) => {
    const branch = member.slice(0, member.findLastIndex((stage) => !isEmptyGroup(stage)) + 1);
    const [first] = branch;
    if (!first) return [];
    return first.kind === "group" && branch.length === 1 ? first.branches : [branch];
  });
  return { kind: "group", id, branches };
}

export function isEmptyGroup(stage: Stage): boolean {
  return stage.kind === "group" && stage.branches.length === 0;
}

export function isHeader(flow: Flow, index: number): boolean {
  return flow[index]?.kind === "group" && index < flow.length - 1;
}

export function hasChord(flow: Flow): boolean {
  return flow.some(
    (stage, index) => isHeader(flow, index) || (stage.kind === "group" && stage.branches.some(hasChord)),
  );
}

/** Which stages of a flow, and of each branch within those, a change or a search reaches. */
export type Reach = (flow: Flow, index: number) => boolean;

export const EVERY: Reach = () => true;
/** The tasks that start at once. */
export const FIRST: Reach = (_, index) => index === 0;
/** The tasks whose results are the flow's result. */
export const LAST: Reach = (flow, index) => index === flow.length - 1;
/** The tasks outside every header. A failure within a header comes out at the stage after it. */
export const OUTER: Reach = (flow, index) => !isHeader(flow, index);
/** The first of the outer tasks: for a chord, its body. */
export const FIRST_OUTER: Reach = (flow, index) => index === flow.findIndex((_, at) => OUTER(flow, at));

export function changeTasks(flow: Flow, reach: Reach, change: Change): Flow {
  return flow.map((stage, index) => {
    if (!reach(flow, index)) return stage;
    if (stage.kind === "task") return change(stage);
    return { ...stage, branches: stage.branches.map((branch) => changeTasks(branch, reach, change)) };
  });
}

export function tasksOf(flow: Flow, reach: Reach): TaskStage[] {
  return flow.flatMap((stage, index) => {
    if (!reach(flow, index)) return [];
    return stage.kind === "task" ? [stage] : stage.branches.flatMap((branch) => tasksOf(branch, reach));
  });
}

export function withOptions(task: TaskStage, options: WireObject): TaskStage {
  return { ...task, options: { ...task.options, ...options } };
}
