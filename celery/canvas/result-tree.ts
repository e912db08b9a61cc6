import { DecodeError } from "../errors.ts";
import { asList, asText, type Wire } from "../serialization/wire.ts";
import type { Flow } from "./flow.ts";
import { idOf } from "./ids.ts";

/** Where a result is found: under a task's id or, for a group, under those of its members. */
export interface ResultTree {
  id: string;
  members?: ResultTree[] | undefined;
}

export function resultTreeOf(flow: Flow): ResultTree {
  const last = flow.at(-1);
  if (!last) return { id: "", members: [] };
  return last.kind === "task" ? { id: idOf(last) } : { id: idOf(last), members: last.branches.map(resultTreeOf) };
}

export function taskIdsIn(tree: ResultTree): string[] {
  return tree.members ? tree.members.flatMap(taskIdsIn) : [tree.id];
}

/** Celery's result tuple, `[[id, parent], members]`. */
export function writeResultTuple({ id, members }: ResultTree): Wire {
  return [[id, null], members?.map(writeResultTuple) ?? null];
}

export function readResultTuple(tuple: Wire | undefined): ResultTree {
  const [head, members] = asList(tuple) ?? [];
  const id = asText(asList(head)?.[0] ?? head);
  if (id === undefined) throw new DecodeError("This is not one of Celery's result tuples, [[id, parent], members]");
  return { id, members: asList(members)?.map(readResultTuple) };
}
