import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { readTlsFolder } from "../../celery/connection/tls.ts";
import { parseTransportOptions } from "../../celery/connection/transport-options.ts";
import { makeCertificates } from "../support/keys.ts";
import { tempDir } from "../support/scratch.ts";

describe("transport options", () => {
  const parse = (value: unknown) => parseTransportOptions(value, "brokerTransportOptions");

  test("come in either spelling, as an object or as JSON, with Python's own tuning left out", () => {
    const python = {
      global_keyprefix: "shop:",
      priority_steps: [0, 5],
      sentinel_kwargs: { password: "secret", socket_timeout: 1 },
      confirm_publish: true,
      master_name: null,
    };
    const ours = { globalKeyprefix: "shop:", prioritySteps: [0, 5], sentinelKwargs: { password: "secret" } };
    for (const given of [python, ours, `\ufeff${JSON.stringify(python)}\r\n`]) expect(parse(given)).toEqual(ours);
    for (const nothing of [undefined, null, "", {}]) expect(parse(nothing)).toEqual({});
  });

  test.each([
    [{ global_key_prefx: "a" }, 'did you mean "global_keyprefix"?'],
    [{ masterNam: "a" }, 'did you mean "masterName"?'],
    [{ sentinel_kwargs: { pasword: "hunter2" } }, 'did you mean "password"?'],
    [{ priority_steps: [3, 0] }, "starts with 0"],
    [{ password: ["hunter2"] }, "must be text"],
    [{ queue_type: "stream" }, "one of classic, quorum"],
    [{ master_name: "a", masterName: "b" }, "both spellings"],
    ["{'password': 'hunter2'}", "is not JSON"],
    ['{"__proto__": {}}', "has no option"],
    [[], "must be an object"],
  ])("%j is refused", (value, remedy) => {
    expect(() => parse(value)).toThrow(remedy);
    expect(() => parse(value)).not.toThrow("hunter2");
  });
});

describe("a TLS folder", () => {
  const pem = () => {
    const files = makeCertificates();
    const [ca, cert, key] = [files.ca, files.cert, files.key].map((path) => readFileSync(path, "utf8"));
    return { ca, cert, key };
  };

  test("reads the same however its files were saved", () => {
    const { ca, cert, key } = pem();
    const dir = tempDir({
      "ca.crt": Buffer.from(`\ufeff${ca}`, "utf16le"),
      "tls.crt": `\ufeff${cert.replaceAll("\n", "\r\n")}`,
      "tls.key": `\n\n${key.replaceAll("\n", " \n\n")}`,
    });
    expect(readTlsFolder(dir)).toEqual({ ca, cert, key });
    expect(readTlsFolder(tempDir({ "ca.crt": ca, "tls.crt": "", "tls.key": "" }))).toEqual({ ca });
  });

  test("that could never connect is refused", () => {
    const { cert } = pem();
    expect(() => readTlsFolder(join(tempDir(), "missing"))).toThrow("There is no TLS folder");
    expect(() => readTlsFolder(tempDir({ "ca.pem": cert }))).toThrow("holds none of");
    expect(() => readTlsFolder(tempDir({ "ca.crt": "junk" }))).toThrow("not PEM");
    expect(() => readTlsFolder(tempDir({ "tls.crt": cert }))).toThrow("go together");
    expect(() => readTlsFolder(tempDir({ "tls.crt": cert, "tls.key": pem().key }))).toThrow("match the certificate");
  });
});
