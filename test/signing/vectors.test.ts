import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import nacl from "tweetnacl";
import { afterEach, describe, expect, test, vi } from "vitest";
import { ConfigError } from "../../celery/errors.ts";
import { type Message, Refusal } from "../../celery/messages/message.ts";
import { nodeEd25519, sodiumEd25519 } from "../../celery/signing/ed25519.ts";
import { Gate } from "../../celery/signing/gate.ts";
import { wrapHades } from "../../celery/signing/hades.ts";
import { Keyring } from "../../celery/signing/keyring.ts";
import { parseSigningKey, readSigningKey } from "../../celery/signing/keys.ts";
import { buildTree } from "../../celery/signing/merkle.ts";
import { Signer } from "../../celery/signing/signer.ts";
import { Verifier } from "../../celery/signing/verifier.ts";
import { tempFile } from "../support/scratch.ts";

const read = (name: string) => JSON.parse(readFileSync(join(import.meta.dirname, `../vectors/${name}.json`), "utf8"));
const [vectors, limits, forms] = ["signatures", "key-limits", "keys"].map(read);
const [seed, publicKey] = [Buffer.from(vectors.key.seed, "hex"), Buffer.from(vectors.key.public, "hex")];
const keyring = new Keyring([vectors.key.public]);
const signer = new Signer(parseSigningKey(vectors.key.seed, "the vectors' key"));

const tweet = (bytes: Buffer) => Buffer.from(nacl.sign.detached(bytes, Buffer.concat([seed, publicKey])));
const libraries = [
  { name: "libsodium", sign: sodiumEd25519().signWith(seed, publicKey) },
  { name: "node:crypto", sign: nodeEd25519.signWith(seed, publicKey) },
  { name: "tweetnacl", sign: tweet },
];

const bytes = (...parts: (string | Uint8Array)[]) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const sha256 = (...parts: (string | Uint8Array)[]) =>
  createHash("sha256")
    .update(bytes(...parts))
    .digest();
const spell = (version: string, ...parts: Buffer[]) =>
  [version, ...parts.map((part) => part.toString("base64url"))].join(".");

// These follow docs/signature-format.md, and use none of the product's framing.
describe.each(libraries)("$name reproduces", ({ sign }) => {
  test("each single signature", () => {
    for (const { claims, header } of vectors.single) {
      expect(spell("v1", bytes(claims), sign(bytes("celery-pool signature v1\0", claims)))).toBe(header);
    }
  });

  test("the batch", () => {
    const claims: string[] = vectors.batch.messages.map((each: { claims: string }) => each.claims);
    const [a, b, c] = claims.map((each) => sha256("\0", each)) as [Buffer, Buffer, Buffer];
    const root = sha256("\x01", sha256("\x01", a, b), c);
    const proofs = [bytes("\x01", b, "\x01", c), bytes("\0", a, "\x01", c), bytes("\0", sha256("\x01", a, b))];
    const signature = sign(bytes("celery-pool signature v2\0", root));
    expect(root.toString("hex")).toBe(vectors.batch.root);
    expect(buildTree(claims.map((each) => bytes(each)))).toEqual({ root, proofs });
    proofs.forEach((proof, at) => {
      expect(spell("v2", bytes(claims[at] ?? ""), signature, proof)).toBe(vectors.batch.messages[at].header);
    });
  });

  test("both hades formats", () => {
    const { payload, armor, signature } = vectors.hades;
    const inner = { body: bytes(payload), contentType: "application/json", contentEncoding: "utf-8" };
    const binary = wrapHades(inner, "ed25519", publicKey, sign).body;
    expect(binary).toEqual(bytes(Buffer.from(armor, "base64"), payload));
    expect(binary.toString("hex", 0, 64)).toBe(signature);
    expect(wrapHades(inner, "ed25519.armored", publicKey, sign).body.toString()).toBe(`${armor}\n${payload}`);
  });
});

test.each([...vectors.single, ...vectors.batch.messages])("the verifier accepts $name", (vector) => {
  const { body, content_type, content_encoding, correlation_id, reply_to, headers } = vector.message;
  const message: Message = {
    ...{ body: bytes(body), contentType: content_type, contentEncoding: content_encoding },
    ...{ correlationId: correlation_id, replyTo: reply_to },
    headers: { ...headers, celery_pool_signature: vector.header },
  };
  const verifier = new Verifier(keyring, vector.audience);
  expect(verifier.verify(message, vector.purpose)).toMatchObject({ message: { headers }, proof: { time: 1893456e6 } });
  expect(verifier.verify(message, "message")).toMatchObject({ reason: "bad_signature" });
});

const taskMessage = (headers: Message["headers"], body: unknown): Message => ({
  ...{ body: bytes(JSON.stringify(body)), contentType: "application/json", contentEncoding: "utf-8" },
  headers: { ...headers },
});

test("tweetnacl verifies what the signer signs", () => {
  const message = taskMessage({ task: "tasks.add", id: "1" }, [[1, 2], {}, null]);
  signer.seal([message], "task");
  const [claims, signature] = String(message.headers.celery_pool_signature)
    .split(".")
    .slice(1)
    .map((part) => Buffer.from(part, "base64url")) as [Buffer, Buffer];
  expect(nacl.sign.detached.verify(bytes("celery-pool signature v1\0", claims), signature, publicKey)).toBe(true);
  expect(JSON.parse(String(claims))).toMatchObject({
    key: vectors.key.id,
    sha256: sha256(message.body).toString("hex"),
  });
});

test.each(limits.cases)("a limited key: $name", ({ headers, body, allowed, queue = "thumbnails" }) => {
  const file = JSON.stringify({ version: 1, keys: [{ key: vectors.key.public, ...limits.limits }] });
  const settings = { key: undefined, mode: undefined, audience: undefined, maxAgeMs: undefined };
  const trustedKeys = [tempFile("trust.json", file)];
  const gate = new Gate({ ...settings, trustedKeys, replayGuard: false, allowUnsignedCommands: false }, ["json"]);
  const message = taskMessage(headers, body);
  signer.seal([message], "task");
  const opened = gate.openTask(message, queue);
  expect(opened instanceof Refusal ? opened.reason : "allowed").toBe(allowed ? "allowed" : "not_permitted");
});

describe("keys", () => {
  afterEach(() => void vi.useRealTimers());

  const savedAs = {
    "UTF-8": (text: string) => text,
    "a BOM, CRLF and stray space": (text: string) => `\ufeff\n  ${text} \n\n`.replaceAll("\n", "\r\n"),
    "UTF-16": (text: string) => Buffer.from(`\ufeff${text}`, "utf16le"),
  };

  test.each(Object.entries(savedAs))("are read in every form, saved with %s", (_, save) => {
    for (const text of forms.private.good) expect(readSigningKey(tempFile("saved", save(text))).seed).toEqual(seed);
    for (const text of forms.public.good) {
      expect(new Keyring([tempFile("saved", save(text))]).keys.map(({ id }) => id)).toEqual([vectors.key.id]);
    }
  });

  test("that are wrong are named and never quoted", () => {
    const readers = { private: readSigningKey, public: (path: string) => new Keyring([path]) };
    for (const [kind, reader] of Object.entries(readers)) {
      for (const text of forms[kind].bad as string[]) {
        const path = tempFile("saved", text);
        expect(() => reader(path), text).toThrow(ConfigError);
        expect(() => reader(path)).toThrow(path);
        for (const line of text.match(/\S{41,}/g) ?? []) expect(() => reader(path)).not.toThrow(line.slice(0, 16));
      }
    }
  });

  test("expire while they are loaded", () => {
    const file = JSON.stringify({ version: 1, keys: [{ key: vectors.key.public, expires: "2999-01-01T00:00:00" }] });
    const verifier = new Verifier(new Keyring([tempFile("trust.json", file)]));
    const message = taskMessage({}, []);
    signer.seal([message], "task");
    vi.setSystemTime("2998-12-31T23:59:59Z");
    expect(verifier.verify(message, "task")).not.toBeInstanceOf(Refusal);
    vi.setSystemTime("2999-01-01T00:00:00Z");
    expect(verifier.verify(message, "task")).toMatchObject({ reason: "expired_key" });
  });
});
