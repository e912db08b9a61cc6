import { AppState } from "../celery/client/app-state.ts";
import type { Client } from "../celery/client/client.ts";
import type { CeleryOptions } from "../celery/client/options.ts";
import type { ConnectionFlags } from "./flags.ts";

/** Runs `use` with a client made from the flags and the environment, and disconnects. */
export async function withClient<T>(
  flags: ConnectionFlags,
  use: (client: Client) => Promise<T>,
  options: CeleryOptions = {},
): Promise<T> {
  const state = new AppState({ ...options, broker: flags.broker, backend: flags.resultBackend });
  try {
    return await use(state.client);
  } finally {
    await state.disconnect();
  }
}
