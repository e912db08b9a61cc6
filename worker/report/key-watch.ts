import { messageOf } from "../../celery/errors.ts";
import type { Log } from "../../celery/log.ts";
import type { Keyring } from "../../celery/signing/keyring.ts";

// Kubernetes swaps a mounted Secret through a link, which file watchers miss.
const EVERY_MS = 2000;

/** Reads the trusted keys again when they change. A bad file leaves the last good set in use. */
export class KeyWatch {
  /** Why the latest reload failed, if it did. */
  problem: string | undefined;

  constructor(keyring: Keyring | undefined, log: Log) {
    if (!keyring) return;
    setInterval(() => {
      try {
        if (keyring.reload() || this.problem)
          log.info({ keys: keyring.keys.map(({ name }) => name) }, "trusted keys reloaded");
        this.problem = undefined;
      } catch (error) {
        const cause = messageOf(error);
        if (cause !== this.problem) log.error({ cause }, "trusted keys not reloaded; keeping the last good set");
        this.problem = cause;
      }
    }, EVERY_MS).unref();
  }
}
