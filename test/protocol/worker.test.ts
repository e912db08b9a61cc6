import { beforeAll, describe, expect, test } from "vitest";
import { commandCases } from "./command-cases.ts";
import { eventCases } from "./event-cases.ts";
import { foreignCases } from "./foreign-cases.ts";
import { producingCases } from "./producing-cases.ts";
import { newSystem, type Running, setups } from "./system.ts";
import { taskCases } from "./task-cases.ts";
import { formatsOf, valueCases } from "./value-cases.ts";

describe.each(setups)("on $name", (setup) => {
  const running = {} as Running;

  beforeAll(async () => {
    const system = await newSystem(setup);
    // Half an hour off a whole zone, so that any use of local time shows.
    const env = { TZ: "Asia/Kolkata" };
    const python = system.python({ env });
    const acceptContent = ["json" as const, formatsOf(system).accepted];
    const worker = await system.worker({ env, options: { acceptContent, resultExtended: true } });
    Object.assign(running, { system, python, worker, app: system.client() });
  });

  describe.concurrent("a task", () => taskCases(running));
  describe.concurrent("a value", () => valueCases(running));
  if (!setup.signed) describe.concurrent("another producer", () => foreignCases(running, setup.broker.name));
  describe.concurrent("our producer", () => producingCases(running, setup.broker.name));
  describe("a command", () => commandCases(running));
  describe("events", () => eventCases(running));

  test("shutdown stops the worker, whose hooks of start-up and shutdown have run once each", async () => {
    await running.python.run("app.control.shutdown()");
    expect((await running.worker.exited).code).toBe(0);
    expect(running.worker.stdout.match(/\w+ hook ran/g)).toEqual(["startup hook ran", "shutdown hook ran"]);
  });
});
