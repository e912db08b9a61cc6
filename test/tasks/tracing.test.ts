import { join } from "node:path";
import { expect, test } from "vitest";
import { startWorker } from "../support/cli.ts";
import { makeKeys } from "../support/keys.ts";
import { startPython } from "../support/python.ts";
import { newRedisUrl } from "../support/shared-services.ts";

const [TRACE, SPAN] = ["0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"];
const traceparent = `00-${TRACE}-${SPAN}-01`;

/** Python sends `branch`, which sends one `leaf` itself and has another as its next step. */
async function runTraced(more: Record<string, string>) {
  const [url, keys] = [await newRedisUrl(), makeKeys()];
  const env = { CELERY_BROKER_URL: url, CELERY_RESULT_BACKEND: url, CELERY_POOL_SIGNING_KEY: keys.dir };
  const python = startPython({ env });
  const module = join(import.meta.dirname, "traced-app.mjs");
  const worker = await startWorker({ module, env: { ...env, ...more, CELERY_POOL_TRUSTED_KEYS: keys.dir } });
  const leaves = await python.run(
    `
last = (app.signature("branch", headers={"traceparent": traceparent}) | app.signature("leaf", immutable=True)).delay()
[last.get(60), app.AsyncResult(last.parent.get(60)).get(60)]`,
    { traceparent },
  );
  return { worker, leaves };
}

test.concurrent("with an SDK, a task is a span under the producer's, and what follows goes under it", async () => {
  const { worker, leaves } = await runTraced({ WITH_SDK: "1" });
  const span = await worker.waitForLog(({ name }) => name === "run/branch");
  expect(span).toMatchObject({ traceId: TRACE, parent: SPAN });
  expect(await worker.waitForLog("inside")).toMatchObject({ trace_id: TRACE, span_id: span.spanId });
  expect(leaves).toEqual(Array(2).fill({ traceparent: `00-${TRACE}-${span.spanId}-01`, apiLoaded: true }));
});

test.concurrent("without one, the trace is passed on and the API is never loaded", async () => {
  const { worker, leaves } = await runTraced({});
  expect(await worker.waitForLog("inside")).toMatchObject({ trace_id: TRACE, span_id: SPAN });
  expect(await worker.waitForLog("task succeeded")).toMatchObject({ trace_id: TRACE });
  expect(leaves).toEqual(Array(2).fill({ traceparent, apiLoaded: false }));
});
