import { type Browser, chromium } from "playwright-core";
import { beforeAll, describe, expect, test } from "vitest";
import { freePort } from "../../scripts/services/ports.ts";
import { CHROMIUM, findProgram, missingPackages } from "../../scripts/setup/system-packages.ts";
import { newSystem, notesOf } from "../protocol/system.ts";
import { brokers } from "../support/brokers.ts";
import { cleanUp } from "../support/cleanup.ts";
import { spawnCelery } from "../support/python.ts";
import { waitFor } from "../support/wait.ts";

let browser: Browser;

beforeAll(async () => {
  const executablePath = findProgram("chromium");
  if (!executablePath) throw missingPackages([CHROMIUM]);
  browser = await chromium.launch({ executablePath });
  cleanUp(() => browser.close());
});

describe.each(brokers)("Flower on $name", (broker) => {
  test("shows an enforcing worker and its tasks, and its button terminates one", { timeout: 180_000 }, async () => {
    const system = await newSystem({ broker, signed: true });
    const worker = await system.worker({ args: ["--allow-unsigned-commands"] });
    const port = await freePort();
    // Flower has no key.
    const env = { ...system.broker.env, FLOWER_UNAUTHENTICATED_API: "true" };
    spawnCelery(["flower", "--address=127.0.0.1", `--port=${port}`, "--inspect_timeout=3000"], { env });
    const page = await browser.newPage({ baseURL: `http://127.0.0.1:${port}` });
    await page.route(
      (url) => url.hostname !== "127.0.0.1",
      (route) => route.abort(),
    );
    const showing = (path: string, text: string) =>
      waitFor(
        async () => {
          await page.goto(path);
          const shown = (await page.locator("body").textContent()) ?? "";
          return shown.includes(text) && shown;
        },
        { what: `"${text}" on ${path}`, intervalMs: 250, timeoutMs: 60_000 },
      );
    const app = system.client();
    const inspect = app.control.inspect({ destination: worker.node, timeout: 30 });
    await waitFor(async () => (await inspect.conf())[worker.node]?.worker_send_task_events, { timeoutMs: 60_000 });

    const added = await app.sendTask("tasks.add", { args: [20, 22] });
    const done = await showing(`/task/${added.id}`, "SUCCESS");
    for (const text of ["tasks.add", "(20, 22)", "42", worker.node]) expect(done).toContain(text);

    const sleeping = await app.sendTask("tasks.sleep", { args: [600] });
    await waitFor(() => notesOf(worker, sleeping.id).length > 0);
    await page.goto("/");
    await page.locator("tr", { hasText: worker.node }).getByText("Online").waitFor();
    const about = await showing(`/worker/${encodeURIComponent(worker.node)}`, sleeping.id);
    for (const text of ["pool:async", "tasks.resize", "task_default_queue"]) expect(about).toContain(text);

    await showing(`/task/${sleeping.id}`, "STARTED");
    page.on("dialog", (dialog) => void dialog.accept());
    await page.locator("#task-terminate").click();
    await expect(sleeping.get({ timeout: 60 })).rejects.toMatchObject({
      type: "TaskRevokedError",
      message: "terminated",
    });
    await showing(`/task/${sleeping.id}`, "REVOKED");
  });
});
