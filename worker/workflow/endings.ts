import { type Failure, failure, reprOfException } from "../../celery/backends/failure.ts";
import type { ChordPart } from "../../celery/backends/workflow-store.ts";
import { withArguments } from "../../celery/canvas/amend.ts";
import { EVERY, FIRST_OUTER, type Flow, OUTER, tasksOf } from "../../celery/canvas/flow.ts";
import { derivedIds, idOf, withIds } from "../../celery/canvas/ids.ts";
import { inBatches } from "../../celery/canvas/launch.ts";
import { readFlow, readRemainder } from "../../celery/canvas/read-flow.ts";
import { messageOf } from "../../celery/errors.ts";
import { signaturesIn } from "../../celery/messages/task-request.ts";
import { asNumber, asObject, asText, type Wire, type WireObject } from "../../celery/serialization/wire.ts";
import { isOutage } from "../outages.ts";
import { type HeaderOutcome, joinHeader } from "./chord-results.ts";
import { launch, type Origin, type Step } from "./step.ts";

// Chords and failures share a file because each leads to the other: a skipped step reports to its chord, and a
// chord that fails skips its body.

/** A step, with the chords that it is in the middle of finishing. */
type Ending = Origin & { finishing?: readonly string[] };

interface Membership {
  groupId: string | undefined;
  groupIndex: number | undefined;
  chord: WireObject | undefined;
}

/** Counts this task towards its chord, if it has one, and sends or fails the body if it was the last. */
export function reportChordPart(step: Step, state: "SUCCESS" | "FAILURE" | "REVOKED", result: Wire): Promise<void> {
  return report(step, step.request, { id: step.request.id, state, result });
}

/** Fails the steps that this task's failure keeps from running, and sends its errbacks. */
export async function spreadFailure(step: Step, cause: Failure): Promise<void> {
  const { id, chain, errbacks } = step.request;
  await skip(step, withIds(readRemainder(chain), derivedIds(id, "skipped")), "FAILURE", cause);
  await sendErrbacks(step, id, errbacks);
}

/** Marks the steps after a revoked task as revoked too, so that nobody waits for them. No errback is sent. */
export function spreadRevocation(step: Step, cause: Failure): Promise<void> {
  const { id, chain } = step.request;
  return skip(step, withIds(readRemainder(chain), derivedIds(id, "skipped")), "REVOKED", cause);
}

/** The body comes from this step's own message. The backend gives only the list of results. */
export async function finishChord(
  step: Ending,
  groupId: string,
  signature: WireObject,
  join: () => Promise<HeaderOutcome>,
): Promise<void> {
  const body = withIds(readFlow(signature), derivedIds(groupId, "body"));
  let stage = "Join";
  let outcome: HeaderOutcome;
  try {
    outcome = await join();
    stage = "Callback";
    if ("results" in outcome) return await launch(step, [withArguments(body, [outcome.results])]);
  } catch (error) {
    if (isOutage(error)) throw error;
    step.log.error({ group: groupId, error: messageOf(error) }, "a chord's body could not be sent");
    return failBody(step, body, failure("ChordError", [`${stage} error: ${messageOf(error)}`]));
  }
  const { id, result } = outcome.culprit;
  // As in Celery, the members of a body that is a group get the error itself.
  const own = body.length === 1 && body[0]?.kind === "group" ? asObject(result) : undefined;
  const wrapped = failure("ChordError", [`Dependency ${id} raised ${reprOfException(result)}`]);
  return failBody(step, body, own ? { exception: own, traceback: null } : wrapped);
}

async function report(step: Ending, { groupId, groupIndex, chord }: Membership, part: ChordPart): Promise<void> {
  const { client, finishing = [] } = step;
  // A body that names its own header as its chord would wait for itself.
  if (!chord || !groupId || finishing.includes(groupId)) return;
  const { backend } = client;
  if (!backend?.workflows) {
    step.log.warn({ group: groupId }, "this task is part of a chord, which only a Redis result backend can count");
    return;
  }
  await backend.workflows.addChordPart(groupId, groupIndex, part, (read) =>
    finishChord({ ...step, finishing: [...finishing, groupId] }, groupId, chord, () => joinHeader(read(), backend)),
  );
}

async function failBody(step: Ending, body: Flow, cause: Failure): Promise<void> {
  await skip(step, body, "FAILURE", cause);
  await inBatches(tasksOf(body, FIRST_OUTER), (task) =>
    sendErrbacks(step, idOf(task), signaturesIn(task.options.link_error)),
  );
}

async function skip(step: Ending, flow: Flow, state: string, { exception, traceback }: Failure): Promise<void> {
  const { backend } = step.client;
  if (!backend) return;
  await inBatches(tasksOf(flow, EVERY), (task) => {
    const address = { id: idOf(task), replyTo: asText(task.options.reply_to), correlationId: idOf(task) };
    return backend.store(address, { status: state, result: exception, traceback });
  });
  await inBatches(tasksOf(flow, OUTER), (task) => {
    const { group_id, group_index, chord } = task.options;
    const membership = { groupId: asText(group_id), groupIndex: asNumber(group_index), chord: asObject(chord) };
    return report(step, membership, { id: idOf(task), state, result: exception });
  });
}

async function sendErrbacks(step: Origin, failedId: string, errbacks: WireObject[]): Promise<void> {
  const nextId = derivedIds(failedId, "errback");
  for (const errback of errbacks) {
    try {
      await launch(step, [withIds(withArguments(readFlow(errback), [failedId]), nextId)], failedId);
    } catch (error) {
      if (isOutage(error)) throw error;
      step.log.error({ id: failedId, error: messageOf(error) }, "an errback could not be sent");
    }
  }
}
