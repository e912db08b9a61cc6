import type { AppState } from "../../celery/client/app-state.ts";
import type { AppSettings } from "../../celery/client/settings.ts";
import { waitAtMost } from "../../celery/connection/deadline.ts";
import { CeleryError, messageOf } from "../../celery/errors.ts";
import { createLog, type Log } from "../../celery/log.ts";
import { isHadesFormat } from "../../celery/signing/hades.ts";
import { verifyingMode } from "../../celery/signing/settings.ts";
import { runningTask, sealOutsideScopes } from "../../celery/tasks/running.ts";
import type { WorkerSettings } from "../settings.ts";
import { registerBuiltins } from "../workflow/builtins.ts";
import { loadApp } from "./load-app.ts";

const MAX_HOOK_MS = 20_000;

/** A process that holds the user's module: the worker itself, or one of its children. */
interface TaskProcess {
  state: AppState;
  app: AppSettings;
  overridden: { option: string; by: string }[];
  log(): Log;
  /** Runs the start-up hooks. From then on a stray error no longer ends the process. */
  start(): Promise<void>;
  /** Runs the shutdown hooks, if it was started, and disconnects. */
  close(): Promise<void>;
}

export async function openTaskProcess(settings: WorkerSettings): Promise<TaskProcess> {
  const state = await loadApp(settings.module);
  const { settings: app, overridden } = state.impose(settings.flags);
  const allVerified = verifyingMode(app.signing) === "enforce" && !app.acceptContent.some(isHadesFormat);
  sealOutsideScopes(allVerified ? "header" : "none");
  registerBuiltins(state);
  let made: Log | undefined;
  const log = (): Log => {
    made ??= createLog(settings.logLevel);
    return made;
  };
  let started = false;
  return {
    state,
    app,
    overridden,
    log,
    async start() {
      for (const hook of state.registry.startup) {
        try {
          await hook();
        } catch (error) {
          throw new CeleryError(`A start-up hook failed: ${messageOf(error)}`, { cause: error });
        }
      }
      started = true;
      containStrays(log);
    },
    async close() {
      const closing = async (): Promise<void> => {
        for (const hook of [...(started ? state.registry.shutdown : []), () => state.disconnect()]) {
          try {
            await hook();
          } catch (error) {
            log().error({ error: describe(error) }, "shutdown hook failed");
          }
        }
      };
      await waitAtMost(closing(), MAX_HOOK_MS);
    },
  };
}

/** Node would end the process, and with it every other task. */
function containStrays(log: () => Log): void {
  process.on("unhandledRejection", (error) => {
    (runningTask()?.log ?? log()).error({ error: describe(error) }, "unhandled rejection");
  });
  process.on("uncaughtException", (error) => {
    const task = runningTask();
    (task?.log ?? log()).error({ error: describe(error) }, "uncaught exception");
    // The callback that threw may be the one that would have settled the handler's promise.
    task?.failWith?.(error);
  });
}

function describe(error: unknown): string {
  try {
    return (error instanceof Error && error.stack) || messageOf(error);
  } catch {
    return "a value that cannot be read";
  }
}
