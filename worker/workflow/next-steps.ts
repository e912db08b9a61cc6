import { withArguments } from "../../celery/canvas/amend.ts";
import { type Flow, groupOf, withOptions } from "../../celery/canvas/flow.ts";
import { derivedIds, withIds } from "../../celery/canvas/ids.ts";
import { readFlow, readRemainder } from "../../celery/canvas/read-flow.ts";
import { resultTreeOf, writeResultTuple } from "../../celery/canvas/result-tree.ts";
import type { Wire, WireObject } from "../../celery/serialization/wire.ts";
import { launch, type Step } from "./step.ts";

/** Sends a successful task's callbacks and the next step of its chain. Returns their result tuples. */
export async function sendNextSteps(step: Step, result: Wire): Promise<Wire[]> {
  const { id, callbacks, chain } = step.request;
  const nextId = derivedIds(id, "next");
  const flows = [callbacksOf(callbacks), restOf(chain)]
    .filter((flow) => flow.length > 0)
    .map((flow) => withIds(withArguments(flow, [result]), nextId));
  await launch(step, flows);
  return flows.map((flow) => writeResultTuple(resultTreeOf(flow)));
}

function callbacksOf(callbacks: WireObject[]): Flow {
  return callbacks.length > 1 ? [groupOf(callbacks.map(readFlow))] : callbacks.flatMap(readFlow);
}

// After a plain task, the later steps go on exactly as they came.
function restOf(chain: WireObject[]): Flow {
  const [next, ...more] = readRemainder(chain.slice(-1));
  if (next?.kind !== "task" || more.length > 0) return readRemainder(chain);
  return [withOptions(next, { chain: chain.slice(0, -1) })];
}
