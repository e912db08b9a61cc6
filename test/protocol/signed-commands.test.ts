import { Redis } from "ioredis";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { openBroker } from "../../celery/brokers/open.ts";
import { Mailbox } from "../../celery/control/mailbox.ts";
import type { Message } from "../../celery/messages/message.ts";
import type { WireObject } from "../../celery/serialization/wire.ts";
import { parseSigningKey } from "../../celery/signing/keys.ts";
import { Signer } from "../../celery/signing/signer.ts";
import { brokers } from "../support/brokers.ts";
import { cleanUp } from "../support/cleanup.ts";
import { makeKeys, type TestKeys } from "../support/keys.ts";
import { tempFile } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";
import { newSystem, type System, type Worker } from "./system.ts";

const signerOf = (keys: TestKeys) => new Signer(parseSigningKey(keys.privatePem, "the key"));

describe.each(brokers)("commands on $name", (shared) => {
  const limited = makeKeys();
  let system: System;
  let broker: ReturnType<typeof openBroker>;
  let worker: Worker;

  /** Sends a command as `seal` leaves it, and gives the worker's reply. */
  async function ask(method: string, args: WireObject = {}, seal?: (message: Message) => void, to = worker) {
    const mailbox = new Mailbox(broker, { signer: seal && { seal: ([message]) => seal(message as Message) } });
    const replies = await mailbox.request(method, args, { destination: [to.node], timeoutMs: 30_000 });
    await mailbox.close();
    // biome-ignore lint/suspicious/noExplicitAny: tests reach into replies freely
    return replies.get(to.node) as any;
  }
  const by =
    (keys: TestKeys, shiftMs = 0) =>
    (message: Message) => {
      const clock = vi.spyOn(Date, "now").mockReturnValue(Date.now() + shiftMs);
      signerOf(keys).seal([message], "command");
      clock.mockRestore();
    };
  const slots = async () => (await ask("stats")).pool["max-concurrency"];
  const refused = (reason: string) => ({ error: expect.stringContaining(`Refused (${reason})`) });

  beforeAll(async () => {
    system = await newSystem({ broker: shared, signed: true });
    broker = openBroker({ url: system.broker.url });
    cleanUp(() => broker.close());
    const keys = [{ key: system.keys.publicPem }, { key: limited.publicPem, commands: ["pool_*"] }];
    const trust = tempFile("trust.json", JSON.stringify({ version: 1, keys }));
    const routes = { "tasks.*": { queue: "celery", headers: { token: "s3cret" } } };
    const backend = system.broker.backendUrl.replace("//", "//:s3cret@");
    const env = { CELERY_POOL_TRUSTED_KEYS: trust, CELERY_RESULT_BACKEND: backend };
    worker = await system.worker({ env, options: { routes }, args: ["--metrics-port", "0"] });
  });

  test("anyone may inspect, and learns no secret", async () => {
    const said = JSON.stringify([await ask("conf"), await ask("stats"), await ask("report")]);
    expect(said).toContain("result_backend");
    const { password } = new URL(system.broker.url);
    for (const secret of ["s3cret", system.keys.privateFile, ...(password ? [`:${password}@`] : [])]) {
      expect(said).not.toContain(secret);
    }
    expect(await ask("enable_events")).toEqual({ ok: "task events enabled" });
    expect(await ask("heartbeat")).toBeNull();
    expect(await ask("ping", {}, by(makeKeys()))).toEqual({ ok: "pong" });
  });

  test.each([
    "shutdown",
    "revoke",
    "terminate",
    "revoke_by_stamped_headers",
    "rate_limit",
    "time_limit",
    "add_consumer",
    "cancel_consumer",
    "pool_grow",
    "pool_shrink",
    "disable_events",
    "election",
  ])("%s needs a signature", async (method) => {
    expect(await ask(method, { task_id: "x", queue: "celery" })).toEqual(refused("unsigned"));
  });

  test("a refusal is logged and counted, and changes nothing", async () => {
    await worker.waitForLog((line) => line.msg === "command refused" && line.command === "shutdown");
    const { metricsPort } = await worker.waitForLog("ready");
    const metrics = await (await fetch(`http://127.0.0.1:${metricsPort}/metrics`)).text();
    expect(metrics).toContain('celery_pool_commands_refused_total{reason="unsigned"} 12');
    expect([await slots(), await ask("revoked"), (await ask("active_queues")).length]).toEqual([16, [], 1]);
  });

  test("a signature works once, for a minute, for its own text and its own worker", async () => {
    let captured: Message | undefined;
    const capture = (message: Message) => {
      by(system.keys)(message);
      captured = structuredClone(message);
    };
    expect(await ask("pool_grow", {}, capture)).toEqual({ ok: "pool will grow" });
    const replay = { ...(captured as Message), body: Buffer.from(captured?.body ?? "") };
    await broker.publish(replay, {
      exchange: { name: "celery.pidbox", type: "fanout", durable: false },
      routingKey: "",
    });
    await worker.waitForLog((line) => line.reason === "replayed");
    const redirected = (message: Message) => {
      const { body } = message;
      message.body = Buffer.from(body.toString().replace(worker.node, "other@test"));
      by(system.keys)(message);
      message.body = body;
    };
    expect(await ask("pool_grow", {}, redirected)).toEqual(refused("bad_signature"));
    expect(await ask("pool_grow", {}, (it) => signerOf(system.keys).seal([it], "task"))).toEqual(
      refused("bad_signature"),
    );
    expect(await ask("pool_grow", {}, by(makeKeys()))).toEqual(refused("unknown_key"));
    for (const shiftMs of [-61_000, 120_000])
      expect(await ask("pool_grow", {}, by(system.keys, shiftMs))).toEqual(refused("too_old"));
    const beforeStart = Date.now() - ((await ask("stats")).uptime + 2) * 1000;
    expect(await ask("pool_grow", {}, by(system.keys, beforeStart - Date.now()))).toEqual(refused("too_old"));
    expect(await slots()).toBe(17);
  });

  test("a limited key sends only its own commands, and hello revokes only for a key that may", async () => {
    expect(await ask("pool_shrink", {}, by(limited))).toEqual({ ok: "pool will shrink" });
    expect(await ask("revoke", { task_id: "x" }, by(limited))).toEqual(refused("not_permitted"));
    const hello = (revoked: WireObject | string[]) => ({ from_node: "peer@test", revoked });
    expect((await ask("hello", hello(["a"]))).revoked).toEqual([]);
    expect((await ask("hello", hello(["b"]), by(limited))).revoked).toEqual([]);
    // Before 5.7, Celery sends an object.
    expect((await ask("hello", hello({ c: [1.5, "c"] }), by(system.keys))).revoked).toEqual(["c"]);
  });

  test("patterns choose workers, and one that backtracks for ever does no harm", async () => {
    const mailbox = new Mailbox(broker);
    cleanUp(() => mailbox.close());
    const meant = await mailbox.request("ping", {}, { pattern: "node-*@t[a-f]s?", limit: 1, timeoutMs: 30_000 });
    expect([...meant.keys()]).toEqual([worker.node]);
    const signed = new Mailbox(broker, { signer: signerOf(system.keys) });
    await signed.cast("pool_grow", {}, { pattern: "node" });
    for (const body of [
      '{"method":"ping","matcher":"pcre","pattern":"(((.*)*)*)*!"}',
      "[]",
      "\xff",
      '{"method":"revoke","arguments":1}',
    ]) {
      const message = {
        body: Buffer.from(body, "latin1"),
        contentType: "application/json",
        contentEncoding: "utf-8",
        headers: {},
      };
      await broker.publish(message, {
        exchange: { name: "celery.pidbox", type: "fanout", durable: false },
        routingKey: "",
      });
    }
    expect(await slots()).toBe(16);
  });

  test("under audit all are obeyed and noted, and what is unverified lends no signature", async () => {
    const auditor = await system.worker({ queues: ["audited"], env: { CELERY_POOL_SIGNING_MODE: "audit" } });
    expect(await ask("revoke", { task_id: "forged" }, undefined, auditor)).toEqual({
      ok: expect.stringContaining("flagged"),
    });
    await auditor.waitForLog((line) => line.msg === "enforce would refuse this command" && line.command === "revoke");
    const redis = new Redis(system.broker.backendUrl);
    cleanUp(() => redis.disconnect());
    expect(await waitFor(() => redis.get("celery-pool:1:revoked:forged"))).toBe("unsigned");
    const command = async (client: ReturnType<System["client"]>) =>
      (await client.sendTask("tasks.command", { queue: "audited", args: [worker.node] })).get();
    expect(await command(system.client({ signing: {} }))).toEqual(refused("unsigned"));
    expect(await command(system.client())).toEqual({ ok: "pool will grow" });
    await system.client().sendTask("tasks.add", { args: [1, 2], taskId: "forged" });
    await worker.waitForLog((line) => line.id === "forged" && line.msg === "task succeeded");
  });
});
