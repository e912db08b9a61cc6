import { READY_STATES, type ResultBackend, type ResultMeta } from "../celery/backends/backend.ts";
import { reprOfException } from "../celery/backends/failure.ts";
import { CeleryError, TimeoutError } from "../celery/errors.ts";
import { type Duration, toMilliseconds } from "../celery/settings/duration.ts";
import { setLongTimeout } from "../celery/settings/long-timeout.ts";
import { plain, printJson } from "./output.ts";

export interface ResultFlags {
  wait?: boolean;
  timeout?: Duration;
  json?: boolean;
}

const NOTE_AFTER_MS = 3000;

/** Prints a task's result. A task that failed makes the command fail. */
export async function showResult(backend: ResultBackend, id: string, flags: ResultFlags): Promise<void> {
  const meta = flags.wait || flags.timeout ? await waitFor(backend, id, flags.timeout) : await backend.read(id);
  const { status, result, traceback } = meta ?? { status: "PENDING", result: null, traceback: null };
  const failed = status === "FAILURE" || status === "REVOKED";
  if (flags.json) printJson({ id, status, result, traceback });
  else if (status === "SUCCESS") printJson(result);
  else if (!failed) console.log(plain(status));
  if (!flags.json && !failed && status !== "SUCCESS" && result !== null) printJson(result);
  if (failed) throw new CeleryError(`The task ended in ${status}: ${reprOfException(result)}`);
}

function waitFor(backend: ResultBackend, id: string, timeout: Duration | undefined): Promise<ResultMeta> {
  const cleanUps: (() => void)[] = [];
  return new Promise<ResultMeta>((resolve, reject) => {
    if (timeout !== undefined) {
      const late = new TimeoutError(`The task ${id} has no result yet; check that a worker serves its queue`);
      cleanUps.push(setLongTimeout(() => reject(late), toMilliseconds(timeout, "--timeout")));
    }
    cleanUps.push(
      setLongTimeout(() => console.error(`Waiting for ${plain(id)}…`), NOTE_AFTER_MS),
      backend.watch(id, (meta) => {
        if (meta instanceof Error) reject(meta);
        else if (READY_STATES.has(meta.status)) resolve(meta);
      }),
    );
  }).finally(() => {
    for (const cleanUp of cleanUps) cleanUp();
  });
}
