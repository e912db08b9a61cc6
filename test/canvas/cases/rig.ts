import type { Python } from "../../support/python.ts";
import type { defineTasks } from "../tasks.ts";

/** The tasks, and a worker in each language. It is filled in before the tests run. */
export interface Rig extends ReturnType<typeof defineTasks> {
  /** Runs code in a Python producer. There a task goes to the Python worker, unless it is wrapped in `ours(…)`. */
  python: Python["run"];
  onPython: { queue: string };
  onOurs: { queue: string };
}

export const SOON = { timeout: "60s" };
