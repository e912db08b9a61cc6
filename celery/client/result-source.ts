import type { ResultBackend } from "../backends/backend.ts";
import { Control, type RevokeOptions } from "../control/control.ts";
import type { Client } from "./client.ts";

/** What a pending result needs of its app. */
export interface ResultSource {
  /** Throws a ConfigError when there is none. */
  backend(): ResultBackend;
  revoke(taskIds: string[], options?: RevokeOptions): Promise<void>;
}

/** `client` is asked again for each use, because a closed app makes a new one. */
export function resultSource(client: () => Client, eta?: Date): ResultSource {
  return {
    backend: () => client().requireBackend(),
    revoke: (taskIds, options) => new Control(() => client().connections).revoke(taskIds, { eta, ...options }),
  };
}
