import type { PodView } from "./objects.ts";

// A ReplicaSet picks the pods to delete by itself, and cost counts only among pods that are equally ready and belong to
// the same ReplicaSet. These rules choose pods that it will agree on.

/** True while a rolling update makes it impossible to say which pod a lower count would remove. */
export function isRollingOut(live: PodView[]): boolean {
  return new Set(live.map(({ replicaSet }) => replicaSet)).size > 1;
}

/** The pods to empty so that `wanted` remain. `lightestFirst` names pods in the order of their load. */
export function podsToDrain(live: PodView[], wanted: number, lightestFirst: string[]): PodView[] {
  if (wanted > 0 && isRollingOut(live)) return [];
  const rank = ({ name, runningSince, ready, drainRecord }: PodView): number[] => [
    Number(runningSince !== undefined),
    Number(ready),
    Number(drainRecord === undefined),
    lightestFirst.indexOf(name),
  ];
  const before = (a: PodView, b: PodView): number =>
    rank(a)
      .map((value, index) => value - (rank(b)[index] ?? 0))
      .find(Boolean) ?? 0;
  return live.toSorted(before).slice(0, Math.max(0, live.length - wanted));
}

/** The lowest count, from `replicas` down to `wanted`, at which only pods in `empty`, or that run nothing, can be deleted. */
export function safeCount(live: PodView[], empty: string[], replicas: number, wanted: number): number {
  const kept = live.filter(({ name }) => !empty.includes(name));
  if (kept.length === 0) return Math.min(replicas, wanted);
  if (isRollingOut(live) || live.length > replicas) return replicas;
  // An unready pod may go in place of an empty one, which matters only if it could have a task.
  const atRisk = kept.some(({ ready, runningSince }) => !ready && runningSince !== undefined);
  const lowest = atRisk ? live.length : kept.length;
  return Math.min(replicas, Math.max(wanted, lowest));
}
