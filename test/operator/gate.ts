import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { cleanUp } from "../support/cleanup.ts";

/** The task `tasks.visit(url)` for both kinds of worker. It runs until the gate answers. */
export const GATE_TASKS = {
  "tasks.ts": `
import { hostname } from "node:os";
import { Celery } from "celery-pool";
export const app = new Celery();
app.task("tasks.visit", async (url: string) => (await fetch(url + "/" + hostname())).text());
`,
  "gate_tasks.py": `
import json, os, urllib.request
from celery import Celery
app = Celery("gate")
app.conf.update(json.loads(os.environ.get("TEST_CELERY_CONFIG", "{}")))
if os.environ.get("CELERY_POOL_TRUSTED_KEYS"):
    import celery_pool
    celery_pool.verify(app)

@app.task(name="tasks.visit", bind=True)
def visit(self, url):
    urllib.request.urlopen(url + "/" + self.request.hostname.split("@")[1]).read()
`,
};

/** A server that tasks wait on, so that a test sees each one start, says when it ends, and knows if it was cut short. */
export async function startGate(host = "127.0.0.1") {
  const running = new Map<string, { pod: string; end(): void }>();
  const log = { started: [] as string[], finished: [] as string[], interrupted: [] as string[] };
  const server = createServer((request, response) => {
    const [, id = "", seconds, pod = ""] = request.url?.split("/") ?? [];
    const end = () => response.end(pod);
    log.started.push(id);
    running.set(id, { pod, end });
    if (seconds !== "held") setTimeout(end, Number(seconds) * 1000);
    response.on("close", () => {
      running.delete(id);
      log[response.writableEnded ? "finished" : "interrupted"].push(id);
    });
  }).listen(0, host);
  await once(server, "listening");
  cleanUp(() => server.close().closeAllConnections());
  return {
    ...log,
    running,
    /** The argument of a task that runs for `seconds`, or else until it is released. */
    url: (id: string, seconds?: number) =>
      `http://${host}:${(server.address() as AddressInfo).port}/${id}/${seconds ?? "held"}`,
    release(...ids: string[]) {
      for (const id of ids) running.get(id)?.end();
    },
  };
}

export type Gate = Awaited<ReturnType<typeof startGate>>;
