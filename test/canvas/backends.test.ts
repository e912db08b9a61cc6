import { chain, chord, group } from "celery-pool";
import { expect, test } from "vitest";
import { brokers } from "../support/brokers.ts";
import { cleanUp } from "../support/cleanup.ts";
import { SOON } from "./cases/rig.ts";
import { startFleet } from "./fleet.ts";
import { defineTasks } from "./tasks.ts";

test.concurrent.each(brokers)("with rpc:// on $name, results and failures reach the first sender", async (broker) => {
  const env = { CELERY_RESULT_BACKEND: "rpc://" };
  const { queues, appOptions, producer } = await startFleet({ broker, signed: false, env });
  const { app, add, become, fail } = defineTasks({ ...appOptions, backend: "rpc://", defaultQueue: queues.ours });
  cleanUp(() => app.close());
  const [ours, python] = [{ queue: queues.ours }, { queue: queues.python }];

  const spread = group(add.s(1).set(python), become.si(add.s(5, 5).set(ours)).set(ours));
  expect(await (await chain(add.s(1, 1), add.s(1).set(python), spread).delay()).get(SOON)).toEqual([4, 10]);
  await expect((await chain(fail.s("early"), add.s(1), add.s(2)).delay()).get(SOON)).rejects.toThrow("early");
  const fromPython = "(add.s(1, 1).set(**ours) | add.s(1).set(**ours)).delay().get(timeout=60)";
  expect(await producer.run(fromPython, { ours })).toBe(3);
});

test.concurrent("an unordered chord under a key prefix is counted by both kinds of worker", async () => {
  const options = { result_chord_ordered: false, global_keyprefix: "shop" };
  const { queues, appOptions } = await startFleet({
    broker: brokers[0],
    signed: false,

    env: { CELERY_POOL_RESULT_BACKEND_TRANSPORT_OPTIONS: JSON.stringify(options) },
    config: { result_backend_transport_options: options },
  });
  const { app, add, total } = defineTasks({ ...appOptions, resultBackendTransportOptions: options });
  cleanUp(() => app.close());

  const header = [1, 2, 3, 4].map((n) => add.s(n, n).set({ queue: n % 2 ? queues.ours : queues.python }));
  expect(await (await chord(header, total.s().set({ queue: queues.ours })).delay()).get(SOON)).toBe(20);
});
