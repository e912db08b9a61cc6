import { expect, test } from "vitest";
import { CONTROLS, INSPECTIONS, readCommand } from "../../cli/remote/commands.ts";
import { runCli } from "../support/cli.ts";
import { newRedisUrl } from "../support/shared-services.ts";

test.each([
  ["time-limit resize 30 2m", { task_name: "resize", soft: 30, hard: 120 }],
  ["add_consumer images media topic", { queue: "images", exchange: "media", exchange_type: "topic" }],
  ["terminate KILL a b", { signal: "KILL", task_id: ["a", "b"] }],
  ["pool_grow 2", { n: 2 }],
  ["pool_grow", {}],
])("control %s binds as on Celery's command line", (line, args) => {
  const [name = "", ...words] = line.split(" ");
  expect(readCommand(CONTROLS, name, words)).toEqual({ method: name.replace("-", "_"), args });
});

test.each([
  [CONTROLS, "revoke", /Write it as: revoke <task_id\.\.\.>/],
  [CONTROLS, "shutdown now", /takes no arguments/],
  [CONTROLS, "pool_grow many", /whole number/],
  [CONTROLS, "terminate 1b4e28ba-2fa1 other", /takes a signal before the ids/],
  [CONTROLS, "stats", /celery-pool inspect stats/],
  [INSPECTIONS, "activ", /active/],
  [INSPECTIONS, "constructor", /not known/],
])("a wrong command says what to write (%#)", (commands, line, remedy) => {
  const [name = "", ...words] = line.split(" ");
  expect(() => readCommand(commands, name, words)).toThrow(remedy);
});

test("status fails when no worker answers, and still prints JSON", async () => {
  const status = await runCli(["status", "--json", "-t", "10ms", "-b", await newRedisUrl()]);
  expect(status).toMatchObject({ code: 1, stdout: "{}\n", stderr: expect.stringContaining("No worker answered") });
});

test("revoke without a key says that enforcing workers will ignore it", async () => {
  const revoke = await runCli(["control", "revoke", "some-id", "-t", "10ms", "-b", await newRedisUrl()]);
  expect(revoke).toMatchObject({ code: 0, stderr: expect.stringMatching(/unsigned.*CELERY_POOL_SIGNING_KEY/) });
});
