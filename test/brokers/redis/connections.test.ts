import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import type { Broker } from "../../../celery/brokers/broker.ts";
import { readTlsFolder } from "../../../celery/connection/tls.ts";
import { ConfigError } from "../../../celery/errors.ts";
import { freePort } from "../../../scripts/services/ports.ts";
import { cleanUp } from "../../support/cleanup.ts";
import { makeCertificates } from "../../support/keys.ts";
import { tempDir } from "../../support/scratch.ts";
import { waitFor } from "../../support/wait.ts";
import { bodyOf, collect, connect, expectLoad, queueWith, recordingLog, text, to } from "../fixtures.ts";
import { ownRedis, rawClient } from "./servers.ts";

async function expectWorking(broker: Broker) {
  const queue = await queueWith(broker, ["hello"]);
  expect(bodyOf(await collect(broker, [queue]).next())).toBe("hello");
}

async function expectWrongSettings(broker: Broker, remedy: string | RegExp) {
  const error = await broker.measure("any").catch((thrown) => thrown);
  await broker.close();
  expect(error).toBeInstanceOf(ConfigError);
  expect(error.message).toMatch(remedy);
  return error;
}

async function sentinelSet() {
  const config = ["requirepass data", "masterauth data", "repl-diskless-sync-delay 0"];
  const master = await ownRedis({ config });
  const replica = await ownRedis({ config: [...config, `replicaof 127.0.0.1 ${master.port}`] });
  const admin = rawClient(`redis://:data@127.0.0.1:${master.port}`);
  await waitFor(async () => (await admin.info("replication")).includes("state=online"));
  const sentinel = await ownRedis({
    args: ["--sentinel"],
    config: [
      "requirepass watch",
      `sentinel monitor main 127.0.0.1 ${master.port} 1`,
      "sentinel auth-pass main data",
      "sentinel down-after-milliseconds main 3000",
      "sentinel failover-timeout main 5000",
    ],
  });
  const watcher = rawClient(`redis://:watch@127.0.0.1:${sentinel.port}`);
  await waitFor(async () => /master-link-status,ok/.test(String(await watcher.call("sentinel", "replicas", "main"))));
  const absent = await ownRedis();
  await absent.kill();
  const settings = {
    url: [absent, sentinel].map(({ port }) => `sentinel://:data@127.0.0.1:${port}/1`).join(";"),
    transportOptions: { masterName: "main", sentinelKwargs: { password: "watch" } },
  };
  const promoted = rawClient(`redis://:data@127.0.0.1:${replica.port}/1`);
  return { master, replica, sentinel, watcher, settings, promoted };
}

describe.concurrent("connecting to Redis", () => {
  test("TLS is verified by default, and takes a private CA and a client certificate", async () => {
    const files = makeCertificates();
    const { tlsUrl: url = "" } = await ownRedis({ tls: { ...files, requireClientCertificate: true } });
    const tls = readTlsFolder(files.dir);
    const client = `ssl_certfile=${files.cert}&ssl_keyfile=${files.key}`;
    const byAddress = url.replace("localhost", "127.0.0.1");
    await expectWorking(connect({ url, tls }));
    await expectWorking(connect(`${url}?ssl_cert_reqs=required&ssl_ca_certs=${files.ca}&${client}`));
    await expectWorking(connect(`${byAddress}?ssl_cert_reqs=none&${client}`));
    await expectWorking(connect({ url: `${byAddress}?ssl_check_hostname=false`, tls }));
    await expectWorking(connect({ url: byAddress, tls: { ...tls, serverName: "localhost" } }));
    await expectWrongSettings(connect(`${url}?${client}`), /TLS failed.*check the CA/);
    await expectWrongSettings(connect({ url: byAddress, tls }), /altnames/);
    // The server's alert races with its reset of the connection, so the wording varies.
    await expect(connect({ url, tls: { ca: tls.ca } }).measure("any")).rejects.toThrow(url);
  });

  test("passwords, users and sockets work, and a wrong password is said once and never shown", async () => {
    const socket = join(tempDir(), "redis.sock");
    const config = ['requirepass "a#b/c"', "user app on >own ~* &* +@all -@dangerous", `unixsocket ${socket}`];
    const { port } = await ownRedis({ config });
    await expectWorking(connect(`redis://:a%23b%2Fc@127.0.0.1:${port}/3`));
    await expectWorking(connect(`redis://app:own@127.0.0.1:${port}`));
    await expectWorking(
      connect({ url: `redis+socket://${socket}?virtual_host=2`, transportOptions: { password: "a#b/c" } }),
    );
    await expectWrongSettings(connect(`redis://127.0.0.1:${port}`), "password");
    await expectWrongSettings(connect(`redis://app:own@127.0.0.1:${port}/99`), "DB index");
    const log = recordingLog();
    const broker = connect(`redis://:hunter2@127.0.0.1:${port}`, { log });
    await expect(broker.publish(text(""), to("any"))).rejects.toThrow(ConfigError);
    const error = await expectWrongSettings(broker, "refused the user name or password");
    expect(log.lines).toHaveLength(1);
    expect(JSON.stringify([error.stack, log.lines])).not.toContain("hunter2");
  });

  test("a Redis Cluster is refused by name", async () => {
    const server = await ownRedis({ config: ["cluster-enabled yes", `cluster-port ${await freePort()}`] });
    await expectWrongSettings(connect(server.url), "Redis Cluster");
  });

  test("a failover list passes over a replica, and leaves a master that becomes one", async () => {
    const [first, second] = [await ownRedis(), await ownRedis()];
    const nowhere = await freePort();
    const broker = connect(`${first.url};${second.url}`);
    const inbox = collect(broker, ["work"]);
    await inbox.ready();
    await rawClient(first.url).replicaof("127.0.0.1", nowhere);
    await connect(`${first.url};${second.url}`).publish(text("moved"), to("work"));
    expect(bodyOf(await inbox.next())).toBe("moved");
  });

  test("after a master's crash, Sentinel leads to the replica, where a held message is still ours", async () => {
    const { master, settings, promoted } = await sentinelSet();
    const broker = connect(settings);
    const queue = await queueWith(broker, ["held"]);
    const inbox = collect(broker, [queue]);
    const held = await inbox.next();
    await waitFor(async () => (await promoted.keys("*:held:*")).length === 1);
    await master.kill();
    await held.ack();
    await broker.publish(text("after"), to(queue), { timeoutMs: 60_000 });
    expect(bodyOf(await inbox.next())).toBe("after");
    expect(held.lost).toBe(false);
    await expectLoad(broker, queue, { ready: 0, holders: [{ node: "test@host", held: 1, expired: false }] });
  });

  test("a planned failover is followed while the old master still takes writes", async () => {
    const { master, sentinel, watcher, settings, promoted } = await sentinelSet();
    // Sentinel cannot demote it, so only asking can reveal the change.
    await rawClient(`redis://:data@127.0.0.1:${master.port}`).acl(
      "SETUSER",
      "default",
      "-slaveof",
      "-replicaof",
      "-client",
    );
    const broker = connect(settings);
    await queueWith(broker, ["before"]);
    await waitFor(() => watcher.call("sentinel", "failover", "main"));
    await waitFor(async () => (await promoted.info("replication")).includes("role:master"));
    await waitFor(() => broker.publish(text("after"), to("work")).then(() => promoted.llen("work")));

    const misnamed = { ...settings.transportOptions, masterName: "other" };
    const url = `sentinel://:data@127.0.0.1:${sentinel.port}`;
    await expectWrongSettings(connect({ url, transportOptions: misnamed }), 'no master named "other"');
    await expectWrongSettings(connect(`redis://:watch@127.0.0.1:${sentinel.port}`), "use sentinel://");
    let checks = 0;
    const checkAddress = () => {
      if (++checks % 2 === 0) throw new Error("the master is out of bounds");
    };
    const untrusted = { checkAddress, maxReplyBytes: 1e6 };
    await expectWrongSettings(connect({ ...settings, url }, { untrusted }), "the master is out of bounds");
  });

  test("someone else's server may send many replies, but not an endless one", async () => {
    const untrusted = { checkAddress() {}, maxReplyBytes: 100_000 };
    const real = connect((await ownRedis()).url, { untrusted });
    await Promise.all(Array.from({ length: 6000 }, () => real.measure("any")));
    const endless = createServer((socket) =>
      socket.on("error", () => {}).write(`$999999999\r\n${"x".repeat(500_000)}`),
    );
    await once(endless.listen(0, "127.0.0.1"), "listening");
    cleanUp(() => endless.close());
    const broker = connect(`redis://127.0.0.1:${(endless.address() as AddressInfo).port}`, { untrusted });
    await expect(broker.measure("any")).rejects.toThrow("a reply grew past the limit of 100000 bytes");
  });
});
