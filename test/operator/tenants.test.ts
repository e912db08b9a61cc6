// The policy is tested by itself. Nothing here connects to a refused address.
import { expect, test } from "vitest";
import { addressPolicy } from "../../operator/address-policy.ts";
import { brokerProblem } from "../../operator/kubernetes/diagnosis.ts";
import { BrokerLinks } from "../../operator/loop/broker-links.ts";
import { connectionSettings } from "../../operator/pool/connection.ts";
import { cleanUp } from "../support/cleanup.ts";
import { tempDir } from "../support/scratch.ts";
import { newRedisUrl } from "../support/shared-services.ts";

const byDefault = addressPolicy({ allow: [], deny: [] });

test.each([
  "169.254.169.254",
  "169.254.0.1",
  "::ffff:169.254.169.254",
  "::ffff:a9fe:a9fe",
  "fe80::1",
  "FE80::1%eth0",
  "fd00:ec2::254",
  "no-address",
])("the address policy refuses %s, even where it is allowed", (address) => {
  expect(() => byDefault(address)).toThrow("address policy");
  expect(() => addressPolicy({ allow: ["0.0.0.0/0", "::/0"], deny: [] })(address)).toThrow("address policy");
});

test("other addresses pass, unless the flags narrow them", () => {
  for (const address of ["10.96.0.7", "127.0.0.1", "192.0.2.1", "fd12::1"])
    expect(() => byDefault(address)).not.toThrow();
  const narrow = addressPolicy({ allow: ["10.0.0.0/8"], deny: ["10.96.0.1"] });
  expect(() => narrow("10.96.0.2")).not.toThrow();
  for (const address of ["10.96.0.1", "::ffff:10.96.0.1", "127.0.0.1"]) expect(() => narrow(address)).toThrow();
  expect(() => addressPolicy({ allow: [], deny: ["10.0.0.0/33"] })).toThrow('--deny-network is "10.0.0.0/33"');
});

function untrustedLinks() {
  const links = new BrokerLinks({ untrusted: { checkAddress: byDefault, maxReplyBytes: 65_536 } });
  cleanUp(() => links.close());
  return links;
}

test("a URL cannot name a file or a socket", () => {
  const dir = tempDir();
  for (const url of [
    `redis+socket://${dir}/redis.sock`,
    `rediss://localhost?ssl_ca_certs=${dir}/ca`,
    `amqps://localhost?ssl_keyfile=${dir}/key`,
  ]) {
    expect(() => untrustedLinks().acquire({ url })).toThrow("names a file or a socket");
  }
});

test("only identical settings share a connection, which closes with its last user", async () => {
  const [links, url] = [untrustedLinks(), await newRedisUrl()];
  const [first, twin] = [links.acquire({ url }), links.acquire({ url })];
  expect(twin.broker).toBe(first.broker);
  expect(links.acquire({ url, transportOptions: { password: "other" } }).broker).not.toBe(first.broker);
  await first.release();
  await first.release();
  expect(await twin.broker.measure("q")).toMatchObject({ ready: 0 });
  await twin.release();
  await expect(twin.broker.measure("q")).rejects.toThrow("closed");
});

test("a status repeats neither the broker's address nor what it answered", () => {
  const { reason, message } = brokerProblem("Redis at redis://password-store:6379/0 refused to measure: top secret");
  expect(reason).toBe("BrokerUnreachable");
  expect(message).not.toMatch(/store|secret/);
});

test.each([
  ["getaddrinfo ENOTFOUND redis-tls.prod", "HostUnknown"],
  ["getaddrinfo EAI_AGAIN password-store", "HostUnknown"],
  ["password-resets: WRONGTYPE Operation against a key holding the wrong kind of value", "NotAQueue"],
  ["Hostname/IP does not match certificate's altnames: Host: credentials.prod.", "TlsFailed"],
  ["ACCESS_REFUSED - access to queue 'tls' in vhost '/' refused", "AccessRefused"],
])("a name does not mislead the diagnosis of %s", (cause, reason) => {
  expect(brokerProblem(`Cannot reach the broker at redis://host:6379/0 (${cause})`).reason).toBe(reason);
});

test("passwords come from the URL's own Secret, however it was saved, and never from the pool", () => {
  const data = {
    url: Buffer.from("\uFEFFredis://redis/1\r\n", "utf16le"),
    options: Buffer.from('{"password": "a/b"}\n'),
  };
  const read = (spec: object) =>
    connectionSettings(spec, "spec.broker", (name) => (name === "celery" ? data : undefined));
  const secretKeyRef = { name: "celery", key: "url" };
  expect(read({ secretKeyRef, transportOptionsKey: "options" })).toEqual({
    url: "redis://redis/1",
    transportOptions: { password: "a/b" },
  });
  expect(() => read({ secretKeyRef, transportOptions: { sentinel_kwargs: { password: "x" } } })).toThrow(
    "set transportOptionsKey",
  );
  expect(() => read({ secretKeyRef: { name: "celery", key: "URL" } })).toThrow('did you mean "url"?');
  expect(() => read({ secretKeyRef: { name: "other", key: "url" } })).toThrow('no Secret "other"');
  expect(() => read({ secretKeyRef, tlsSecret: "celery" })).toThrow("none of ca.crt");
});
