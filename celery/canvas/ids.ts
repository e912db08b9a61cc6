import { createHash } from "node:crypto";
import { asText } from "../serialization/wire.ts";
import { type Flow, type Stage, withOptions } from "./flow.ts";

/** Gives an id to each task and group that has none. */
export function withIds(flow: Flow, nextId: () => string): Flow {
  return flow.map((stage) => {
    if (stage.kind === "task") return idOf(stage) ? stage : withOptions(stage, { task_id: nextId() });
    return { ...stage, id: stage.id || nextId(), branches: stage.branches.map((branch) => withIds(branch, nextId)) };
  });
}

/** Empty until one is given. */
export function idOf(stage: Stage): string {
  return (stage.kind === "task" ? asText(stage.options.task_id) : stage.id) ?? "";
}

/** UUIDs that are the same for the same seed, so that whoever repeats a step after a crash sends the same ids. */
export function derivedIds(...seed: string[]): () => string {
  let count = 0;
  let root: Buffer | undefined;
  return () => {
    root ??= createHash("sha256").update(JSON.stringify(seed)).digest();
    const hex = createHash("sha256").update(root).update(String(count++)).digest("hex");
    return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-8${hex.slice(13, 16)}-a${hex.slice(17, 20)}-${hex.slice(20, 32)}`;
  };
}

/** Sets the id under which the flow's result is found. */
export function withLastId(flow: Flow, id: string): Flow {
  const last = flow.at(-1);
  if (!last) return flow;
  return flow.with(-1, last.kind === "group" ? { ...last, id } : withOptions(last, { task_id: id }));
}
