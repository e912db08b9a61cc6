import { describe, expect, test } from "vitest";
import { Celery, type CeleryOptions, chord, Reject } from "../../celery/index.ts";
import type { Message } from "../../celery/messages/message.ts";
import { collect, connect, expectLoad, quarantined, to } from "../brokers/fixtures.ts";
import { brokers } from "../support/brokers.ts";
import { cleanUp } from "../support/cleanup.ts";
import { makeKeys } from "../support/keys.ts";
import { uniqueName } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";

const keys = makeKeys();

describe.each(brokers)("on $name", ({ name, url, backendUrl }) => {
  function open(options: CeleryOptions = {}) {
    const app = new Celery({ broker: url, backend: backendUrl, ...options });
    cleanUp(() => app.close());
    return app;
  }

  test("the replay guard refuses a plain message that has been handled", async () => {
    const app = open({ signing: { key: keys.privateFile, trustedKeys: keys.publicFile, replayGuard: true } });
    const [broker, tapped, queue] = [connect(url), uniqueName(), uniqueName()];
    await app.publish("pay", { queue: tapped });
    const captured = (await collect(broker, [tapped]).next()).message as Message;
    const heard: unknown[] = [];
    await app.consume(queue, (body) => heard.push(body));
    for (const _ of [1, 2]) await broker.publish(captured, to(queue));
    await expectLoad(broker, queue, { quarantined: 1 });
    expect(await quarantined(broker, queue)).toMatchObject([{ reason: "replayed" }]);
    expect(heard).toEqual(["pay"]);
  });

  test("a plain message that is given back waits in the broker before it comes again", async () => {
    const [app, queue, times] = [open(), uniqueName(), [] as number[]];
    await app.consume(queue, () => {
      if (times.push(Date.now()) === 1) throw new Reject("not yet", { requeue: true });
    });
    await app.publish(1, { queue });
    await waitFor(() => times.length === 2);
    expect(times[1] - times[0]).toBeGreaterThanOrEqual(1000);
  });

  test("closing waits for sends that nobody awaited", async () => {
    const queue = uniqueName();
    const [plain, workflow, rpc] = [open(), open(), open({ backend: "rpc://" })];
    const step = workflow.signature("any").set({ queue });
    const sends = [plain.publish(1, { queue }), chord([step], step.clone()).delay()];
    if (name === "rabbitmq") sends.push(rpc.sendTask("any", { queue }));
    await Promise.all([plain.close(), workflow.close(), rpc.close()]);
    expect(await connect(url).measure(queue)).toMatchObject({ ready: sends.length });
    await Promise.all(sends);
  });
});
