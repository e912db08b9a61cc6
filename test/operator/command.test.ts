import { expect, test } from "vitest";
import { requireNode } from "../../cli/commands/operator.ts";
import { freePort } from "../../scripts/services/ports.ts";
import { CliProcess, runCli } from "../support/cli.ts";
import { tempDir, tempFile } from "../support/scratch.ts";

test("says which Node it needs", () => {
  for (const version of ["20.19.0", "22.18.9"])
    expect(() => requireNode(version)).toThrow(`22.19 or later, and this is ${version}`);
  for (const version of ["22.19.0", "24.0.0"]) expect(() => requireNode(version)).not.toThrow();
});

test.concurrent.each([
  [["--namespace", "Shop"], {}, "not a Kubernetes name"],
  [["--metrics-port", "http"], {}, "Give a whole number"],
  [["--deny-network", "everything"], {}, "not a network"],
  [[], { KUBECONFIG: "", HOME: tempDir() }, "set KUBECONFIG"],
  [[], { KUBECONFIG: tempFile("config", "token: [hunter2") }, "it is not a kubeconfig"],
])("refuses %j with %j", async (args, env, words) => {
  const { code, stderr } = await runCli(["operator", ...args], env);
  expect(stderr).toContain(words);
  expect(stderr).not.toMatch(/hunter2|\n +at /);
  expect(code).toBe(2);
});

test.concurrent("without an API server it stays alive but not ready, and stops cleanly", async ({ expect }) => {
  const cluster = { server: `https://127.0.0.1:${await freePort()}` };
  const config = {
    clusters: [{ name: "c", cluster }],
    users: [{ name: "u", user: { token: "t" } }],
    contexts: [{ name: "c", context: { cluster: "c", user: "u" } }],
    "current-context": "c",
  };
  const operator = new CliProcess(["operator", "--metrics-port", "0", "--leader-elect"], {
    KUBECONFIG: tempFile("config", JSON.stringify(config)),
  });
  const { metricsPort } = await operator.waitForLog("started");
  await operator.waitForLog("cannot watch; still trying");
  const get = (path: string) => fetch(`http://127.0.0.1:${metricsPort}${path}`);
  expect([(await get("/healthz")).status, (await get("/readyz")).status]).toEqual([200, 503]);
  const metrics = await (await get("/metrics")).text();
  expect(metrics).toContain("celery_pool_operator_leader 0");
  expect(metrics.match(/^# TYPE .*/gm)).toMatchSnapshot();
  operator.child.kill("SIGTERM");
  expect((await operator.finished()).code).toBe(0);
});
