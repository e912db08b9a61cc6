import { readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { describe, expect, test } from "vitest";
import { readManifest } from "../../operator/local/manifest.ts";
import { arrangeSurroundings, type Sources } from "../../operator/local/surroundings.ts";
import { liveView } from "../../operator/local/view.ts";
import { workerVariables } from "../../operator/local/worker-variables.ts";
import type { WorkerSpec } from "../../operator/pool/spec.ts";
import { makeKeys } from "../support/keys.ts";
import { tempDir, tempFile } from "../support/scratch.ts";
import { manifest, secret } from "./support.ts";

const read = (text: string | Uint8Array, name?: string) => readManifest(tempFile("pool.yaml", text), name);
const arrange = (text: string, env: Sources["env"], flags = {}) =>
  arrangeSurroundings({
    manifest: read(text),
    env,
    flags,
    scratch: tempDir(),
    privateRedis: async () => "redis://private",
  });

describe("the manifest", () => {
  test("is read from UTF-16 with CRLF, among other objects and empty documents", () => {
    const encoded = {
      kind: "Secret",
      metadata: { name: "s" },
      data: { a: btoa("old"), b: btoa("two") },
      stringData: { a: "one" },
    };
    const text = `\ufeff---\n${manifest({}, { kind: "Namespace" }, { kind: "List", items: [encoded] })}---\n`;
    const { pool, secrets } = read(Buffer.from(text.replaceAll("\n", "\r\n"), "utf16le"));
    expect(pool.metadata.name).toBe("demo");
    expect(secrets.get("s")).toEqual({ a: Buffer.from("one"), b: Buffer.from("two") });
  });

  test("with several pools needs a name", () => {
    const text = `${manifest({})}---\n${manifest({}).replace("name: demo", "name: other")}`;
    expect(() => read(text)).toThrow(/2 pools \(demo, other\); choose one with --name/);
    expect(read(text, "other").pool.metadata.name).toBe("other");
    expect(() => read(text, "othr")).toThrow(/did you mean "other"/);
  });

  test.each([
    ["", /holds no pool/],
    [manifest({ concurency: 2 }), /did you mean "concurrency"/],
    [manifest({}, secret("s", { "../escape": "hunter2" })), /a key is like a file's name/],
    [manifest({}, { kind: "Secret", metadata: { name: "s" }, data: { url: "redis://:hunter2@h" } }), /not base64/],
    ["stringData:\n  url: redis://:hunter2@h: x\n", /not valid YAML at line 2/],
    ["stringData:\n  password: *hunter2\n", /not valid YAML/],
    ["stringData:\n  password: |hunter2\n", /not valid YAML/],
  ])("is refused without showing a secret (%#)", (text, message) => {
    expect(() => read(text)).toThrow(message);
    expect(() => read(text)).not.toThrow(/hunter2/);
  });
});

describe("a worker's settings", () => {
  const keys = makeKeys();
  const env = { CELERY_BROKER_URL: "redis://env", CELERY_RESULT_BACKEND: "redis://env/1" };

  test("come from flags, then the file, then the environment", async () => {
    const secrets = [
      secret("celery", { url: "redis://file\n", backend: "redis://file/1" }),
      secret("producers", { "a.pub": keys.publicPem }),
    ];
    const { variables, made } = await arrange(manifest({}, ...secrets), env, { resultBackend: "redis://flag" });
    expect(variables).toMatchObject({ CELERY_BROKER_URL: "redis://file", CELERY_RESULT_BACKEND: "redis://flag" });
    expect(readFileSync(join(variables.CELERY_POOL_TRUSTED_KEYS ?? "", "a.pub"), "utf8")).toBe(keys.publicPem);
    expect(made).toEqual({});

    const fromShell = await arrange(manifest({}), { ...env, CELERY_POOL_TRUSTED_KEYS: relative(".", keys.publicFile) });
    expect(fromShell.variables).toMatchObject({ ...env, CELERY_POOL_TRUSTED_KEYS: keys.publicFile });
  });

  test("enforce signing whatever the shell says, and trust a lone signing key", async () => {
    const shell = { ...env, CELERY_POOL_SIGNING_MODE: "disabled", CELERY_POOL_SIGNING_KEY: keys.privateFile };
    const { variables } = await arrange(manifest({}), shell);
    expect(variables.CELERY_POOL_SIGNING_MODE).toBe("enforce");
    expect(readFileSync(variables.CELERY_POOL_TRUSTED_KEYS ?? "", "utf8")).toBe(keys.publicKey.toString("hex"));
  });

  test("get no throwaway key on a real broker, where it would quarantine every task", async () => {
    await expect(arrange(manifest({}), env)).rejects.toThrow(/add that Secret, or set CELERY_POOL_TRUSTED_KEYS/);
  });

  test("include worker.env and envFrom, with a warning for what the file lacks", () => {
    const variables = [
      { name: "A", value: "$(P_X)-$$(P_X)-$(NONE)" },
      { name: "B", valueFrom: { secretKeyRef: { name: "s", key: "X" } } },
      { name: "C", valueFrom: { secretKeyRef: { name: "absent", key: "X" } } },
    ];
    const worker = { image: "i", app: "a", env: variables, envFrom: [{ prefix: "P_", secretRef: { name: "s" } }] };
    const file = read(manifest({ worker }, secret("s", { X: "x" })));
    const warnings: string[] = [];
    const result = workerVariables(file.pool.spec.worker as WorkerSpec, file, {}, (text) => warnings.push(text));
    expect(result).toEqual({ P_X: "x", A: "x-$(P_X)-$(NONE)", B: "x" });
    expect(warnings).toEqual([expect.stringContaining("takes C from")]);
  });
});

test("the live view redraws its status below each line, within the width, and a task cannot steer the terminal", () => {
  const written: string[] = [];
  const view = liveView({ columns: 40, write: (text: string) => written.push(text) } as unknown as NodeJS.WriteStream);
  const pods = { starting: 1, ready: 2, draining: 0 };
  view({ event: "status", queue: undefined, desiredReplicas: 3, pods, reason: "Backlog", message: "why ".repeat(30) });
  view({ event: "log", pod: "p", line: { msg: "\x1b[2Jhello\r" } });
  expect(Math.max(...(written[0] ?? "").split("\n").map((line) => line.length))).toBe(39);
  expect(written[1]?.replace(/\d\d:\d\d:\d\d/, "TIME")).toBe(`\r\x1b[4A\x1b[JTIME  [p] hello \n${written[0]}`);
});
