import { AsyncLocalStorage } from "node:async_hooks";
import type { Seal } from "../signing/signer.ts";
import type { RunningTask } from "./context.ts";

/** On whose behalf code runs: a task, or the handler of a plain message. */
export interface Scope {
  seal: Seal;
  task: RunningTask | undefined;
}

interface ProcessState {
  scopes: AsyncLocalStorage<Scope>;
  /** For code that is in no scope. It may have lost one, so where unverified work runs this is `none`. */
  sealElsewhere: Seal;
}

// On the global object, so that every copy of this package in the process agrees on what may be signed.
const KEY = Symbol.for("celery-pool.scopes");
const holder = globalThis as { [KEY]?: ProcessState };
holder[KEY] ??= { scopes: new AsyncLocalStorage(), sealElsewhere: "header" };
const state = holder[KEY];

export function runInScope<T>(scope: Scope, run: () => T): T {
  return state.scopes.run(scope, run);
}

export function runningTask(): RunningTask | undefined {
  return state.scopes.getStore()?.task;
}

/** How to seal what is published from here. */
export function ambientSeal(): Seal {
  return state.scopes.getStore()?.seal ?? state.sealElsewhere;
}

export function sealOutsideScopes(seal: Seal): void {
  state.sealElsewhere = seal;
}
