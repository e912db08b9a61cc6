import { READY_STATES } from "../../celery/backends/backend.ts";
import { withArguments } from "../../celery/canvas/amend.ts";
import { type Flow, groupOf } from "../../celery/canvas/flow.ts";
import { derivedIds, withIds } from "../../celery/canvas/ids.ts";
import { inBatches } from "../../celery/canvas/launch.ts";
import { membersOf, readFlow } from "../../celery/canvas/read-flow.ts";
import { readResultTuple, resultTreeOf, taskIdsIn, writeResultTuple } from "../../celery/canvas/result-tree.ts";
import { chunksOf } from "../../celery/canvas/task-signatures.ts";
import { writeFlow } from "../../celery/canvas/write-flow.ts";
import type { AppState } from "../../celery/client/app-state.ts";
import { signaturesIn } from "../../celery/messages/task-request.ts";
import { asList, asNumber, asObject, asText, type Wire, type WireObject } from "../../celery/serialization/wire.ts";
import { currentTask } from "../../celery/tasks/context.ts";
import { ArgumentError } from "../../celery/tasks/errors.ts";
import { profileOf, type TaskOptions } from "../../celery/tasks/options.ts";
import { ambientSeal } from "../../celery/tasks/running.ts";
import { isOutage } from "../outages.ts";
import { joinTree, storedPart } from "./chord-results.ts";
import { finishChord } from "./endings.ts";
import { launch, type Origin } from "./step.ts";

/** Its arguments stay in wire form, since they only pass through. */
type Builtin = (state: AppState, args: Wire[], kwargs: WireObject) => unknown;

const THROUGH_OUTAGES: TaskOptions = { autoretryFor: isOutage, maxRetries: null, defaultRetryDelay: "1s" };

const BUILTINS: Record<string, [Builtin, TaskOptions?]> = {
  "celery.accumulate": [accumulate],
  "celery.map": [(state, _, kwargs) => callEach(state, kwargs, (item) => [item])],
  "celery.starmap": [(state, _, kwargs) => callEach(state, kwargs, (item) => listIn(item, "Each item of a starmap"))],
  "celery.chunks": [chunks],
  "celery.group": [group, THROUGH_OUTAGES],
  "celery.chord": [chord, THROUGH_OUTAGES],
  "celery.chord_unlock": [unlockChord, { ...THROUGH_OUTAGES, ignoreResult: true }],
  // Results expire by themselves in every backend here.
  "celery.backend_cleanup": [() => null],
};

/** Adds the tasks that every Celery worker has, but for any that the app defines itself. */
export function registerBuiltins(state: AppState): void {
  for (const [name, [run, options = {}]] of Object.entries(BUILTINS)) {
    if (state.registry.tasks.has(name)) continue;
    state.registry.add({ profile: profileOf(name, options), options, run: (args, kwargs) => run(state, args, kwargs) });
  }
}

function accumulate(_: AppState, args: Wire[], kwargs: WireObject): Wire | undefined {
  const index = asNumber(kwargs.index);
  return index === undefined ? args : args.at(index);
}

async function callEach(state: AppState, { task, it }: WireObject, argsOf: (item: Wire) => Wire[]): Promise<unknown[]> {
  const name = asText(asObject(task)?.task) ?? "";
  // A built-in would send what an item says, and the limits of a key do not look inside items.
  const definition = Object.hasOwn(BUILTINS, name) ? undefined : state.registry.tasks.get(name);
  if (!definition) throw Object.assign(new Error(name), { name: "NotRegistered" });
  const { signal } = currentTask();
  const results: unknown[] = [];
  for (const item of listIn(it, "The items of a map")) {
    signal.throwIfAborted();
    results.push(await definition.run(argsOf(item), {}));
  }
  return results;
}

// Python's sends the group and then fails, since it cannot store a GroupResult. This one gives the group's results.
function chunks(_: AppState, __: Wire[], { task, it, n }: WireObject): never {
  const options = { queue: currentTask().deliveryInfo.queue };
  const members = chunksOf(listIn(it, "The items of chunks"), n).map((chunk) =>
    readFlow({ task: "celery.starmap", kwargs: { task, it: chunk }, options, immutable: true }),
  );
  return currentTask().replace({ toJSON: () => writeFlow([groupOf(members)]) });
}

function group(state: AppState, args: Wire[], kwargs: WireObject): Promise<Wire> {
  const [tasks = kwargs.tasks, , id = kwargs.group_id, partial = kwargs.partial_args] = args;
  return start(state, [groupOf(membersOf(tasks).map(readFlow), asText(id))], partial);
}

function chord(state: AppState, args: Wire[], kwargs: WireObject): Promise<Wire> {
  const [header = kwargs.header, body = kwargs.body, partial = kwargs.partial_args] = args;
  return start(state, [groupOf(membersOf(header).map(readFlow)), ...signaturesIn(body).flatMap(readFlow)], partial);
}

async function start(state: AppState, given: Flow, args: Wire | undefined): Promise<Wire> {
  const flow = withIds(withArguments(given, asList(args) ?? []), derivedIds(currentTask().id, "start"));
  await launch(originOf(state), [flow]);
  return writeResultTuple(resultTreeOf(flow));
}

/** Polls the members' results, for a sender that does not count parts. */
async function unlockChord(state: AppState, [groupId, body]: Wire[], kwargs: WireObject): Promise<void> {
  const [id, signature] = [asText(groupId), asObject(body ?? kwargs.callback)];
  if (!id || !signature) throw new ArgumentError("celery.chord_unlock takes a group's id and a signature");
  const tree = { id, members: listIn(kwargs.result, "The result of celery.chord_unlock").map(readResultTuple) };
  const backend = state.client.requireBackend();
  const members = await inBatches(taskIdsIn(tree), (member) => storedPart(member, backend));
  const [countdown, maxRetries] = [asNumber(kwargs.interval) ?? 1, asNumber(kwargs.max_retries) ?? null];
  const ready = members.every((member) => READY_STATES.has(member.state));
  if (!ready && currentTask().retries < (maxRetries ?? Number.POSITIVE_INFINITY)) currentTask().retry({ countdown });
  await finishChord(originOf(state), id, signature, async () => joinTree(tree, members));
}

function originOf({ client }: AppState): Origin {
  const task = currentTask();
  return { request: task, seal: ambientSeal(), client, log: task.log };
}

function listIn(wire: Wire | undefined, what: string): Wire[] {
  if (Array.isArray(wire)) return wire;
  throw new ArgumentError(`${what} must be a list`);
}
