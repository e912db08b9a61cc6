import { beforeAll, describe } from "vitest";
import { brokers } from "../support/brokers.ts";
import { cleanUp } from "../support/cleanup.ts";
import { builtInPython } from "./cases/built-in-python.ts";
import { builtInTypeScript } from "./cases/built-in-typescript.ts";
import { failures } from "./cases/failures.ts";
import type { Rig } from "./cases/rig.ts";
import { startFleet } from "./fleet.ts";
import { defineTasks } from "./tasks.ts";

const setups = brokers.flatMap((broker) => [true, false].map((signed) => ({ broker, signed, name: broker.name })));

describe.concurrent.each(setups)("on $name, signed: $signed", ({ broker, signed }) => {
  const rig = {} as Rig;

  beforeAll(async () => {
    const { producer, queues, appOptions } = await startFleet({ broker, signed });
    const tasks = defineTasks({ ...appOptions, defaultQueue: queues.ours });
    cleanUp(() => tasks.app.close());
    await producer.run("def ours(signature): return signature.set(queue=OURS)", { OURS: queues.ours });
    Object.assign(rig, tasks, { python: producer.run, onPython: { queue: queues.python } });
    rig.onOurs = { queue: queues.ours };
  });

  describe("built in TypeScript", () => builtInTypeScript(rig));
  describe("built in Python", () => builtInPython(rig));
  describe("failures", () => failures(rig));
});
