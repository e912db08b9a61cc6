import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Mailbox } from "../../celery/control/mailbox.ts";
import { parseSigningKey } from "../../celery/signing/keys.ts";
import { Signer } from "../../celery/signing/signer.ts";
import { Drainer } from "../../operator/adoption/drainer.ts";
import { RemoteWorkers } from "../../operator/adoption/remote-workers.ts";
import { restoreStrays } from "../../operator/adoption/strays.ts";
import { brokers } from "../support/brokers.ts";
import { makeKeys } from "../support/keys.ts";
import { type PythonWorkerOptions, startPython, startPythonWorker } from "../support/python.ts";
import { tempDir, uniqueName } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";
import { GATE_TASKS, startGate } from "./gate.ts";
import { observing } from "./observing.ts";

const module = join(tempDir(GATE_TASKS), "gate_tasks.py");
const patiently = { timeoutMs: 60_000 };

describe.concurrent.each(brokers)("a Python worker on $name", (broker) => {
  const python = startPython(broker);

  async function startPod({ env, ...options }: PythonWorkerOptions = {}, on = broker) {
    const [queue, gate] = [uniqueName(), await startGate()];
    const pod = { name: uniqueName("pod"), runningSince: 1, drainRecord: undefined as string | undefined };
    const hostname = `celery@${pod.name}`;
    const worker = await startPythonWorker({
      module,
      env: { ...on.env, ...env },
      queues: [queue],
      hostname,
      ...options,
    });
    const send = (id: string, countdown: number | null = null) =>
      python.run(
        "app.send_task('tasks.visit', [url], queue=queue, countdown=countdown, connection=app.connection(broker), ignore_result=True).id",
        { broker: on.url, url: gate.url(id), queue, countdown },
      );
    const newDrainer = () => new Drainer(async (_, record) => void Object.assign(pod, { drainRecord: record }));
    return {
      queue,
      gate,
      pod,
      worker,
      send,
      newDrainer,
      ...observing(on, [queue], { adopted: true, pods: [pod.name] }),
    };
  }

  test("is empty only once its running and prefetched tasks are done, and another operator can put it back", async () => {
    const { gate, pod, send, newDrainer, workers, until } = await startPod();
    await Promise.all([send("running"), send("prefetched")]);
    await until(({ observation, inWorkers }) => observation.pods[0]?.report?.active === 1 && inWorkers?.reserved === 1);
    const drainer = newDrainer();
    const step = () => drainer.step(workers, [{ ...pod }], []);
    await waitFor(async () => (await step()) && pod.drainRecord, patiently);
    expect(await step()).toEqual([]);

    await send("later");
    gate.release("running");
    await waitFor(() => gate.running.has("prefetched"));
    gate.release("prefetched");
    await waitFor(async () => (await step()).includes(pod.name), patiently);
    expect(gate.started).toEqual(["running", "prefetched"]);

    await waitFor(async () => (await newDrainer().step(workers, [], [{ ...pod }])) && !pod.drainRecord, patiently);
    await waitFor(() => gate.running.has("later"));
  });

  test("without heartbeats is seen by inspect, and is not empty while it keeps a task for later", async () => {
    const { gate, pod, send, newDrainer, workers, until } = await startPod({ args: ["--without-heartbeat"] });
    await Promise.all([send("now"), send("later", 3600)]);
    const { observation } = await until(
      ({ observation, inWorkers }) => observation.pods[0]?.report?.active === 1 && inWorkers?.scheduled,
    );
    expect(observation).toMatchObject({ held: 1, queue: { ready: 0 }, pods: [{ report: { processed: 1 } }] });
    gate.release("now");
    await until(({ observation }) => observation.pods[0]?.report?.active === 0);
    const drainer = newDrainer();
    await waitFor(async () => {
      expect(await drainer.step(workers, [{ ...pod }], [])).toEqual([]);
      return drainer.finding(Date.now() + 60_000)?.reason === "TasksScheduled";
    }, patiently);
  });

  if (broker.name !== "redis") return;

  test("that demands signed commands stays, until the pool has a key", async () => {
    const keys = makeKeys();
    const { pod, newDrainer, workers, link } = await startPod({ env: { CELERY_POOL_TRUSTED_KEYS: keys.publicFile } });
    const drainer = newDrainer();
    expect(await drainer.step(workers, [{ ...pod }], [])).toEqual([]);
    expect(drainer.finding(Date.now())).toBeUndefined();
    expect(drainer.finding(Date.now() + 60_000)).toMatchObject({
      type: "DrainBlocked",
      message: expect.stringContaining("commandKeySecret"),
    });

    const signer = new Signer(parseSigningKey(keys.privatePem, "key"));
    const trusted = new RemoteWorkers(new Mailbox(link.broker, { signer }), link.heartbeats);
    await waitFor(async () => (await drainer.step(trusted, [{ ...pod }], [])).includes(pod.name), patiently);
    expect(drainer.finding(Date.now() + 60_000)).toBeUndefined();
  });

  test("keeps its unacked task while it lives, and loses it to the queue once dead", async () => {
    const own = await broker.isolated();
    const { queue, gate, pod, worker, send, workers, link } = await startPod({ config: { task_acks_late: true } }, own);
    await send("task");
    await waitFor(() => gate.running.has("task"));
    const restore = (empty: boolean) => restoreStrays(link.broker, workers, queue, () => empty);
    expect(await restore(true)).toBe(0);
    await workers.tell("cancel_consumer", [[`celery@${pod.name}`, [queue]]]);
    await worker.waitForOutput("Canceling queue");
    expect(await restore(true)).toBe(0);

    await worker.kill();
    expect(await restore(false)).toBe(0);
    // A live worker that does not answer might be the holder.
    const beating = setInterval(() => link.heartbeats.record({ node: "celery@mute", offline: false }, Date.now()), 500);
    expect(await restore(true).finally(() => clearInterval(beating))).toBe(0);
    await observing(own, [queue], { adopted: true }).until(({ observation }) => observation.queue?.ready === 1);
  });
});
