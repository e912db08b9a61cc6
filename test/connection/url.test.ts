import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { resolveTarget } from "../../celery/connection/target.ts";
import { parseUrl } from "../../celery/connection/url.ts";
import { ConfigError } from "../../celery/errors.ts";

const read = (url: string) => parseUrl(url, "the broker URL");
const SEEDED = { seed: 4, numRuns: 2000 };

function refusal(url: string): string {
  try {
    read(url);
  } catch (error) {
    expect(error).toBeInstanceOf(ConfigError);
    return (error as Error).message;
  }
  throw new Error("The URL was accepted");
}

describe("a URL as Celery writes it", () => {
  test.each([
    ["redis://", { host: "localhost", port: 6379, db: 0, tls: undefined }],
    ["redis://cache_1:6380/12", { host: "cache_1", port: 6380, db: 12, address: "redis://cache_1:6380/12" }],
    [" \ufeffREDIS://cache/1/\r\n", { host: "cache", db: 1 }],
    ["redis://:p%40ss%23%2F@cache", { username: undefined, password: "p@ss#/" }],
    ["redis://app:100%;a:b@c@cache", { username: "app", password: "100%;a:b@c", address: "redis://cache:6379/0" }],
    ["redis://[::1]:7000/2", { host: "::1", port: 7000, address: "redis://[::1]:7000/2" }],
    ["redis://cache?socket_timeout=5&db=3", { db: 3 }],
    ["redis+socket:///run/redis.sock?virtual_host=4", { socketPath: "/run/redis.sock", db: 4 }],
    ["socket://:secret@/run/redis.sock", { socketPath: "/run/redis.sock", password: "secret" }],
    ["rediss://cache", { tls: { verify: undefined } }],
    ["rediss://cache?ssl_cert_reqs=CERT_NONE", { tls: { verify: false } }],
    ["rediss://cache?ssl_cert_reqs=optional&ssl_ca_certs=%2Fca.pem", { tls: { verify: true, caFile: "/ca.pem" } }],
    ["redis://cache?ssl_check_hostname=False", { tls: { checkHostname: false } }],
    ["sentinel://watch/1", { port: 26379, db: 1 }],
    ["amqp://", { host: "localhost", port: 5672, vhost: "/" }],
    ["pyamqp://guest@mq//", { username: "guest", vhost: "/", address: "pyamqp://mq:5672/" }],
    ["amqp://mq/%2F", { vhost: "/" }],
    ["amqp://mq/v", { vhost: "v" }],
    ["amqp://mq//v?heartbeat=30", { vhost: "/v", heartbeat: 30 }],
    ["amqps://mq", { port: 5671, tls: {} }],
  ])("%j", (url, server) => {
    expect(read(url).servers).toMatchObject([server]);
  });

  test("may be a failover list", () => {
    expect(read("amqp://a:one@first/v; amqps://b:two@second/v;")).toMatchObject({
      kind: "amqp",
      address: "amqp://first:5672/v;amqps://second:5671/v",
      servers: [{ password: "one" }, { password: "two" }],
    });
  });

  test("gives way to a separate password", () => {
    const settings = { url: "redis://:old@cache", transportOptions: { password: "a#b/c?" } };
    expect(resolveTarget(settings, {}, "the broker").endpoints).toMatchObject([{ password: "a#b/c?" }]);
  });
});

describe("a bad URL is explained and not echoed", () => {
  test.each([
    ["redis://:hunter2#cd@localhost/0", "%23"],
    ["redis://:hunter2/cd@localhost/0", "%2F"],
    ["redis://:hunter2?cd@localhost/0", "%3F"],
    ["redis://user:hunter2", "port"],
    ["redis://:hunter2@cache:70000", "port"],
    ["redis://:hunter2@cache/hunter2", "database"],
    ["", "empty"],
    ["hunter2@cache:6379", "scheme"],
    ["sqs://key:hunter2@", "not supported"],
    ["redis://:hunter2@a;amqp://b", "mixes"],
    ["redis+socket://hunter2", "names no socket"],
    ["rediss://cache?ssl_cert_req=hunter2", 'did you mean "ssl_cert_reqs"'],
    ["rediss://cache?ssl_cert_reqs=hunter2", "required, optional or none"],
    [`redis://:${"hunter2".repeat(2000)}@cache`, "limit"],
  ])("case %#", (url, remedy) => {
    expect(refusal(url)).toContain(remedy);
    expect(refusal(url)).not.toContain("hunter2");
  });

  test.each(["redis+socket:///run/redis.sock", "rediss://a?ssl_ca_certs=ca.pem", "amqp://a;amqps://b?ssl_keyfile=k"])(
    "someone else's URL may name no file: %s",
    (url) => {
      const untrusted = { checkAddress() {}, maxReplyBytes: 1 };
      expect(() => resolveTarget({ url }, { untrusted }, "the broker")).toThrow(/names a file or a socket/);
    },
  );

  test("sentinels need a master's name", () => {
    expect(() => resolveTarget({ url: "sentinel://a" }, {}, "the broker")).toThrow(/master_name/);
  });
});

describe("for any input", () => {
  const pieces = fc.array(fc.oneof(fc.constantFrom(..."#/?@:;%[]&= "), fc.string({ unit: "binary", maxLength: 3 })));

  test("an escaped password arrives whole", () => {
    const property = fc.property(fc.string({ unit: "grapheme", minLength: 1 }), (password) => {
      const { servers, address } = read(`redis://:${encodeURIComponent(password)}@cache/1`);
      expect([servers[0].password, address]).toEqual([password, "redis://cache:6379/1"]);
    });
    fc.assert(property, SEEDED);
  });

  test("an unescaped password gives a URL or a ConfigError, and shows in neither", () => {
    const property = fc.property(fc.constantFrom("redis", "amqp"), pieces, pieces, (scheme, before, after) => {
      let shown: string;
      try {
        shown = read(`${scheme}://user:${before.join("")}hunter2${after.join("")}@cache/1`).address;
      } catch (error) {
        expect(error).toBeInstanceOf(ConfigError);
        shown = (error as Error).message;
      }
      expect(shown).not.toContain("hunter2");
    });
    fc.assert(property, SEEDED);
  });
});
