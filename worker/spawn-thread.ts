import { extname } from "node:path";
import { Worker } from "node:worker_threads";
import type { FromThread } from "./connection-thread.ts";

const ENTRY = new URL(`./connection-thread${extname(import.meta.url)}`, import.meta.url);
// V8 sizes its heaps by the machine, and under load would take more than this allows, for little gain.
const resourceLimits = { maxYoungGenerationSizeMb: 48 };

interface Spawned {
  thread: Worker;
  ended: Promise<FromThread | Error>;
}

let spawned: Spawned | undefined;

/** The process's one connection thread. Its loading is the longest part of a start, so it may be asked for early. */
export function connectionThread(): Spawned {
  if (spawned) return spawned;
  const thread = new Worker(ENTRY, { execArgv: [], resourceLimits });
  spawned = { thread, ended: new Promise((resolve) => thread.once("message", resolve).once("error", resolve)) };
  return spawned;
}
