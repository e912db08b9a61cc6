import { beforeAll, describe, expect, test } from "vitest";
import { newSystem, type Running, setups } from "./system.ts";
import { taskCases } from "./task-cases.ts";
import { valueCases } from "./value-cases.ts";

describe.each(setups)("on $name", (setup) => {
  const running = {} as Running;

  beforeAll(async () => {
    const system = await newSystem(setup);
    const python = system.python();
    const worker = await system.worker({ options: { acceptContent: ["json", "msgpack"], resultExtended: true } });
    Object.assign(running, { system, python, worker, app: system.client() });
  });

  describe.concurrent("a task", () => taskCases(running));
  describe.concurrent("a value", () => valueCases(running));

  test("the hooks of start-up and shutdown run once each", async () => {
    running.worker.child.kill("SIGTERM");
    expect((await running.worker.exited).code).toBe(0);
    expect(running.worker.stdout.match(/\w+ hook ran/g)).toEqual(["startup hook ran", "shutdown hook ran"]);
  });
});
