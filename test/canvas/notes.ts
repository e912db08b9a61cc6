import { readFileSync, writeFileSync } from "node:fs";
import { tempFile } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";

/** A file in which the tasks `note` and `gated` leave a line for each run. */
export function notes() {
  const file = tempFile("notes.jsonl", "");
  const read = (): { id: string; value: unknown }[] =>
    readFileSync(file, "utf8")
      .split("\n")
      .filter(Boolean)
      .map((line) => JSON.parse(line));
  return {
    file,
    read,
    atLeast: (count: number) => waitFor(() => read().length >= count && read(), { timeoutMs: 60_000 }),
    openGate: () => writeFileSync(`${file}.go`, ""),
  };
}
