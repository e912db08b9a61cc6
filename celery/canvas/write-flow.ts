import { asObject, type WireObject } from "../serialization/wire.ts";
import { changeTasks, type Flow, type GroupStage, LAST, type Stage } from "./flow.ts";

/** The signature that Python would run as this flow. */
export function writeFlow(flow: Flow): WireObject {
  const steps = writeSteps(flow);
  return steps.length === 1 && steps[0] ? steps[0] : chainOf(steps);
}

/** The steps as a message carries them, last first. */
export function writeRemainder(flow: Flow): WireObject[] {
  return writeSteps(flow).reverse();
}

/** A chord's body: its first step, which carries the rest. That is the shape in which Python fails them all. */
export function writeBody(flow: Flow): WireObject {
  const chain = writeRemainder(flow);
  const first = chain.pop() ?? chainOf([]);
  return chain.length > 0 ? { ...first, options: { ...asObject(first.options), chain } } : first;
}

function writeSteps(flow: Flow): WireObject[] {
  const steps: WireObject[] = [];
  for (const stage of flow.toReversed()) {
    const body = stage.kind === "group" ? steps.pop() : undefined;
    steps.push(stage.kind === "group" && body ? writeChord(stage, body) : writeStage(stage));
  }
  return steps.reverse();
}

function writeStage(stage: Stage): WireObject {
  if (stage.kind === "group") return compound("group", { tasks: stage.branches.map(writeBranch) }, stage.id);
  const { task, args, kwargs, options, immutable } = stage;
  return { task, args, kwargs, options, subtask_type: null, immutable };
}

function writeChord({ id, branches }: GroupStage, body: WireObject): WireObject {
  // Whoever starts the chord gives its members the body. Copies left in them would multiply with each level.
  const header = branches.map((branch) =>
    writeBranch(changeTasks(branch, LAST, ({ options: { chord: _, ...options }, ...task }) => ({ ...task, options }))),
  );
  return compound("chord", { kwargs: {}, header, body }, id);
}

// A lone chord goes in a chain too. Python would give a bare one's body to this group, and an outer chord would miss it.
function writeBranch(branch: Flow): WireObject {
  return branch.length === 1 ? writeFlow(branch) : chainOf(writeSteps(branch));
}

function chainOf(tasks: WireObject[]): WireObject {
  return compound("chain", { tasks }, undefined);
}

function compound(type: string, kwargs: WireObject, id: string | undefined): WireObject {
  const options = id === undefined ? {} : { task_id: id };
  return { task: `celery.${type}`, args: [], kwargs, options, subtask_type: type, immutable: false };
}
