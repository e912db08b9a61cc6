import { afterAll, describe, expect, test } from "vitest";
import { readTlsFolder } from "../../celery/connection/tls.ts";
import { ConfigError, EncodeError } from "../../celery/errors.ts";
import { Refusal } from "../../celery/messages/message.ts";
import { startRabbitMq } from "../../scripts/services/rabbitmq.ts";
import { rawChannel } from "../amqp/raw.ts";
import {
  bodyOf,
  collect,
  connect,
  expectLoad,
  overhear,
  queueWith,
  recordingLog,
  text,
  to,
} from "../brokers/fixtures.ts";
import { makeCertificates } from "../support/keys.ts";
import { startProxy } from "../support/proxy.ts";
import { uniqueName } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";

const files = makeCertificates();
const server = await startRabbitMq({
  tls: { ...files, requireClientCertificate: true },
  config: ["max_message_size = 4000000"],
  advancedConfig: "[{rabbit, [{channel_tick_interval, 500}]}].",
});
afterAll(() => server.stop());
const { url, tlsUrl = "" } = server;

async function expectWrongSettings(settings: Parameters<typeof connect>[0], remedy: RegExp) {
  const broker = connect(settings);
  const error = await broker.publish(text(""), to(uniqueName()), { timeoutMs: 30_000 }).catch((thrown) => thrown);
  await broker.close();
  expect(error).toBeInstanceOf(ConfigError);
  expect(error.message).toMatch(remedy);
  expect(error.message).not.toContain("s3cret");
}

describe.concurrent("connecting to RabbitMQ", () => {
  test("TLS is verified by default, and takes a private CA and a client certificate", async () => {
    const tls = readTlsFolder(files.dir);
    const client = `ssl_certfile=${files.cert}&ssl_keyfile=${files.key}`;
    const byAddress = tlsUrl.replace("localhost", "127.0.0.1");
    for (const settings of [
      { url: tlsUrl, tls },
      { url: `${tlsUrl}?ssl_ca_certs=${files.ca}&${client}` },
      { url: `${byAddress}?ssl_cert_reqs=none&${client}` },
    ]) {
      const broker = connect(settings);
      expect(bodyOf(await collect(broker, [await queueWith(broker, ["hello"])]).next())).toBe("hello");
    }
    await expectWrongSettings(`${tlsUrl}?${client}`, /TLS failed.*check the CA/);
    await expectWrongSettings({ url: byAddress, tls }, /altnames/);
    await expect(
      connect({ url: tlsUrl, tls: { ca: tls.ca } }).publish(text(""), to("any"), { timeoutMs: 1000 }),
    ).rejects.toThrow(/Cannot (use|reach) the broker/);
  });

  test("odd names and passwords work, and wrong ones and missing permissions are explained", async () => {
    await server.ctl(
      "eval",
      `V = <<"a/b%2Fc">>, U = <<"app">>, G = <<"guest">>, rabbit_vhost:add(V, G),
       rabbit_auth_backend_internal:add_user(U, <<"s3cret#/?@">>, G),
       rabbit_auth_backend_internal:set_permissions(U, V, <<"^mine">>, <<"^(mine|amq.default)">>, <<"^mine">>, G).`,
    );
    const at = (password: string, vhost: string) => `amqp://app:${password}@127.0.0.1:${server.port}/${vhost}`;
    const [password, vhost] = ["s3cret#/?@", "a/b%2Fc"].map(encodeURIComponent);
    const broker = connect(at(password, vhost));
    await broker.publish(text("hello"), to("mine"));
    const inbox = collect(broker, ["mine"]);
    await (await inbox.next()).park(Date.now() + 300);
    await (await inbox.next()).quarantine(new Refusal("unsigned", ""));
    await expectLoad(broker, "mine", { quarantined: 1 });
    await expect(inbox.consumer.setQueues(["mine", "theirs"])).rejects.toThrow(/permission/);
    expect(inbox.consumer.queues).toEqual(["mine"]);
    await expect(
      broker.publish(text(""), { exchange: { name: "amq.fanout", type: "fanout" }, routingKey: "" }),
    ).rejects.toMatchObject({
      outcome: "refused",
      message: expect.stringContaining("permission to write to amq.fanout"),
    });
    await expectWrongSettings(at("s3cret", vhost), /user name or password/);
    await expectWrongSettings(at(password, "other"), /virtual host/);
    await expectWrongSettings(at(password, vhost), /permission/);
  });

  test("a message over the server's limit is refused for good, and the next one is taken", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker);
    const error = await broker.publish(text("x".repeat(4_000_001)), to(queue)).catch((thrown) => thrown);
    expect([error, error.message]).toEqual([expect.any(EncodeError), expect.stringContaining("max_message_size")]);
    await broker.publish(text("small"), to(queue));
    await expectLoad(broker, queue, { ready: 1 });
  });

  test("a silent cut is noticed at both ends, and replies sent meanwhile are kept", async () => {
    const direct = connect(url);
    const queue = await queueWith(direct, ["held"]);
    const proxy = await startProxy(url);
    const broker = connect(`${proxy.url}?heartbeat=2`);
    const inbox = collect(broker, [queue]);
    const replies = await overhear(broker);
    const held = await inbox.next();
    proxy.freeze();
    await waitFor(() => held.lost && !inbox.consumer.ready && replies.listener.since === undefined);
    await expectLoad(direct, queue, { ready: 1 });
    const raw = await rawChannel(url);
    await waitFor(async () => (await raw.checkQueue(replies.queue)).consumerCount === 0);
    await direct.publish(text("result"), { routingKey: replies.queue });
    proxy.restore();
    expect((await inbox.next()).history.lost).toBeGreaterThan(0);
    await replies.heard("result");
  });

  test("a server that is not trusted cannot make us buffer a huge message", async () => {
    const log = recordingLog();
    const untrusted = { checkAddress() {}, maxReplyBytes: 10_000 };
    const exchange = { name: uniqueName(), type: "fanout" as const };
    const { messages } = await overhear(connect(url, { log, untrusted }), { exchange });
    await connect(url).publish(text("x".repeat(20_000)), { exchange, routingKey: "" });
    await waitFor(() => log.lines.some(({ cause }) => /over the limit of 10000/.test(String(cause))));
    expect(messages).toEqual([]);
  });
});

describe("a RabbitMQ in trouble", () => {
  test("under a memory alarm a publish fails by its deadline, consuming goes on, and parking waits", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, ["run", "park", "release"]);
    const other = await queueWith(broker);
    await server.ctl("set_vm_memory_high_watermark", "0");
    const send = (body: string) => broker.publish(text(body), to(other), { timeoutMs: 500 }).catch((error) => error);
    // RabbitMQ says that it blocks only in answer to a message, and may or may not confirm that one.
    await waitFor(async () => /low on memory/.test((await send("early"))?.message));
    expect(await send("refused")).toMatchObject({ name: "PublishError", outcome: "refused" });
    const inbox = collect(broker, [queue]);
    const [run, park, release] = await inbox.take(3);
    const parking = park.park(Date.now());
    await Promise.all([run.ack(), release.release()]);
    await (await inbox.next()).ack();
    expect(await broker.measure(queue)).toMatchObject({ ready: 0 });
    await server.ctl("set_vm_memory_high_watermark", "0.4");
    await parking;
    expect(bodyOf(await inbox.next())).toBe("park");
    await broker.publish(text("last"), to(other));
    const sent = collect(broker, [other], { ack: true }).all;
    await waitFor(() => sent.map(bodyOf).includes("last"));
    expect(sent.map(bodyOf)).not.toContain("refused");
  });

  test("a message held past consumer_timeout is reported lost, and consuming resumes", async () => {
    await server.ctl("eval", "application:set_env(rabbit, consumer_timeout, 1000).");
    const log = recordingLog();
    const broker = connect(url, { log });
    const inbox = collect(broker, [await queueWith(broker, ["slow"])]);
    const [first, again] = await inbox.take(2);
    await again.ack();
    expect([first.lost, again.history.lost]).toEqual([true, 1]);
    expect(log.lines.map(({ cause }) => cause).join()).toMatch(/acknowledgement on channel \d+ timed out/);
  });

  test("after a crash, what was held, parked or quarantined is still there, and listeners declare again", async () => {
    await server.ctl("eval", "application:unset_env(rabbit, consumer_timeout).");
    const broker = connect(url);
    const queue = await queueWith(broker, ["held", "parked", "refused"]);
    const exchange = { name: uniqueName(), type: "fanout" as const, durable: false };
    const { listener, heard } = await overhear(broker, { exchange });
    const inbox = collect(broker, [queue]);
    const [held, parked, refused] = await inbox.take(3);
    await refused.quarantine(new Refusal("unsigned", ""));
    await parked.park(Date.now() + 3000);
    await server.restart();
    await waitFor(() => ["held", "parked"].every((body) => inbox.all.slice(3).map(bodyOf).includes(body)));
    expect(held.lost).toBe(true);
    await expectLoad(broker, queue, { quarantined: 1 });
    await listener.listening(30_000);
    await broker.publish(text("back"), { exchange, routingKey: "" });
    await heard("back");
  });
});
