import { Redis } from "ioredis";
import { describe, expect, test } from "vitest";
import { brokers } from "../support/brokers.ts";
import { cleanUp } from "../support/cleanup.ts";
import { runCli } from "../support/cli.ts";
import { makeKeys } from "../support/keys.ts";
import { newSystem } from "./system.ts";

const DAY_SECONDS = 86_400;

describe.each(brokers)("a revocation on $name", async (broker) => {
  const system = await newSystem({ broker, signed: true });

  test("that is sent while no worker runs is honoured by the first, if it is signed", async () => {
    // In a result backend the prefix gains an underscore and in a broker it does not. Both languages must agree.
    const prefix = { global_keyprefix: "shop" };
    const options = { brokerTransportOptions: prefix, resultBackendTransportOptions: prefix };
    const env = {
      CELERY_POOL_BROKER_TRANSPORT_OPTIONS: JSON.stringify(prefix),
      CELERY_POOL_RESULT_BACKEND_TRANSPORT_OPTIONS: JSON.stringify(prefix),
    };
    const app = system.client(options);
    const send = (countdown?: string) => app.sendTask("tasks.add", { args: [1, 2], countdown });
    const [ours, far, pythons, commandLines, unsigned, strangers] = await Promise.all([
      send(),
      send("30d"),
      send(),
      send(),
      send(),
      send(),
    ]);
    const python = system.python({
      config: { broker_transport_options: prefix, result_backend_transport_options: prefix },
    });
    const [cli] = await Promise.all([
      runCli(["control", "revoke", commandLines.id, "-t", "10ms"], { ...system.producerEnv, ...env }),
      ours.revoke(),
      far.revoke(),
      python.run("app.control.revoke(id)", { id: pythons.id }),
      system.client({ ...options, signing: { key: makeKeys().privateFile } }).control.revoke(strangers.id),
    ]);
    await system.client({ ...options, signing: {} }).control.revoke([unsigned.id, ours.id]);
    expect(cli).toMatchObject({ code: 0, stderr: expect.stringContaining("stored for later") });

    const redis = new Redis(system.broker.backendUrl);
    cleanUp(() => redis.disconnect());
    const days = async (id: string) =>
      Math.round((await redis.ttl((await redis.keys(`*revoked:${id}`))[0] ?? "")) / DAY_SECONDS);
    expect([await days(ours.id), await days(far.id)]).toEqual([7, 31]);

    const { node } = await system.worker({ env });
    expect(await python.run("app.control.ping([node], timeout=30)", { node })).toEqual([{ [node]: { ok: "pong" } }]);
    for (const result of [ours, far, pythons, commandLines]) await expect(result.get()).rejects.toThrow("revoked");
    expect([await unsigned.get(), await strangers.get()]).toEqual([3, 3]);
  });

  test("that was only broadcast is stored by the worker that heard it", async () => {
    const args = ["--allow-unsigned-commands"];
    const first = await system.worker({ args, queues: ["other"] });
    const app = system.client();
    const { id } = await app.sendTask("tasks.add", { args: [1, 2] });
    // As Flower sends it: unsigned, and stored nowhere.
    await system
      .client({ signing: {} })
      .control.broadcast("revoke", { task_id: id }, { destination: first.node, timeout: 30 });
    first.child.kill("SIGTERM");
    await first.exited;
    const second = await system.worker({ args });
    await second.waitForLog((line) => line.id === id && line.msg === "task revoked");
    expect(await app.asyncResult(id).state()).toBe("REVOKED");
  });
});
