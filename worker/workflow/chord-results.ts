import type { ResultBackend } from "../../celery/backends/backend.ts";
import type { ChordPart, ChordParts } from "../../celery/backends/workflow-store.ts";
import { inBatches } from "../../celery/canvas/launch.ts";
import { type ResultTree, readResultTuple, taskIdsIn } from "../../celery/canvas/result-tree.ts";
import { DecodeError } from "../../celery/errors.ts";
import type { Wire } from "../../celery/serialization/wire.ts";

/** The body's argument, or the first member that did not succeed. */
export type HeaderOutcome = { results: Wire } | { culprit: ChordPart };

export async function joinHeader({ parts, saved }: ChordParts, backend: ResultBackend): Promise<HeaderOutcome> {
  if (saved === undefined) return outcomeOf(parts, () => parts.map((part) => part.result));
  const tree = readResultTuple(saved);
  const known = new Map(parts.map((part) => [part.id, part]));
  const members = await inBatches(taskIdsIn(tree), async (id) => known.get(id) ?? (await storedPart(id, backend)));
  return joinTree(tree, members, parts);
}

/** `members` are the ends of the tree's tasks. `others` can fail the header, and add nothing to its results. */
export function joinTree(tree: ResultTree, members: ChordPart[], others: ChordPart[] = []): HeaderOutcome {
  const results = new Map(members.map((part) => [part.id, part.result]));
  const nest = ({ id, members }: ResultTree): Wire => members?.map(nest) ?? results.get(id) ?? null;
  return outcomeOf(members.concat(others), () => nest(tree));
}

export async function storedPart(id: string, backend: ResultBackend): Promise<ChordPart> {
  const meta = await backend.read(id);
  return { id, state: meta?.status ?? "PENDING", result: meta?.result ?? null };
}

function outcomeOf(parts: ChordPart[], results: () => Wire): HeaderOutcome {
  const culprit = parts.find(({ state }) => state === "FAILURE" || state === "REVOKED");
  if (culprit) return { culprit };
  const unfinished = parts.find(({ state }) => state !== "SUCCESS");
  if (unfinished) throw new DecodeError(`The result of ${unfinished.id} is missing from the backend`);
  return { results: results() };
}
