import { createPrivateKey, createPublicKey, hash, type KeyObject } from "node:crypto";
import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { ConfigError } from "../errors.ts";
import { readTextFile } from "../settings/text-file.ts";
import { ed25519, privateKeyObject } from "./ed25519.ts";

export interface SigningKey {
  id: string;
  seed: Buffer;
  publicKey: Buffer;
}

export const MAX_KEY_FILE_BYTES = 1024 * 1024;
const PEM = /-----BEGIN ([A-Z0-9 ]{1,40})-----([^-]*)-----END \1-----/g;
const RAW_KEY = /^(?:[\da-f]{64}|[\da-f]{128}|[\w+/-]{43}=|[\w+/-]{86}==)$/i;
const FORMS = "give PEM from `celery-pool keygen` or openssl, or 32 bytes as base64 or hex";

export function keyIdOf(publicKey: Buffer): string {
  return hash("sha256", publicKey).slice(0, 16);
}

/** Whether a setting holds a key itself and not a path. One that is neither, and may be a damaged key, is not quoted. */
export function isKeyText(setting: string, what: string): boolean {
  if (setting.includes("-----BEGIN ") || RAW_KEY.test(unwrapped(setting))) return true;
  if (existsSync(setting) || !resemblesKey(setting)) return false;
  throw new ConfigError(`Cannot use ${what}: it is neither a file that exists nor a whole key; ${FORMS}, or its path`);
}

// A path has few capitals, and random base64 many.
function resemblesKey(setting: string): boolean {
  const runs = unwrapped(setting).match(/[\w+/-]{32,}/g) ?? [];
  return runs.some((run) => /[\da-f]{32}/i.test(run) || (run.match(/[A-Z]/g)?.length ?? 0) > 5);
}

/** `source` is a key file, a folder that holds one (a mounted Secret), or the key's own text. */
export function readSigningKey(source: string): SigningKey {
  if (isKeyText(source, "the signing key")) return parseSigningKey(source, "the signing key");
  const path = isFolder(source) ? onlyKeyIn(source) : source;
  const what = `the signing key ${path}`;
  if (path.endsWith(".pub")) throw new ConfigError(`Cannot use ${what}: it is a public key; give the .key file`);
  return parseSigningKey(readTextFile(path, "the signing key", MAX_KEY_FILE_BYTES), what);
}

export function isFolder(path: string): boolean {
  return existsSync(path) && statSync(path).isDirectory();
}

/** A folder's files, without the dotted entries that Kubernetes keeps beside a Secret's. */
export function filesIn(folder: string): string[] {
  const paths = readdirSync(folder)
    .filter((name) => !name.startsWith("."))
    .map((name) => join(folder, name));
  return paths.filter((path) => !isFolder(path)).sort();
}

function onlyKeyIn(folder: string): string {
  return onlyKeyAmong(filesIn(folder), `The signing key folder ${folder}`);
}

/** Picks the private key among the names of a folder's files or a Secret's entries. `holder` starts the error. */
export function onlyKeyAmong(names: string[], holder: string): string {
  const files = names.filter((path) => !path.endsWith(".pub"));
  const named = files.filter((path) => path.endsWith(".key"));
  const [path, ...others] = named.length > 0 ? named : files;
  if (path !== undefined && others.length === 0) return path;
  const found = path === undefined ? "no private key" : "several private keys";
  throw new ConfigError(`${holder} holds ${found}; leave exactly one NAME.key in it`);
}

/** `what` names the key in errors, which never quote it. */
export function parseSigningKey(text: string, what: string): SigningKey {
  const fault = (problem: string): ConfigError => new ConfigError(`Cannot use ${what}: ${problem}`);
  const blocks = pemBlocks(text);
  const block = blocks.find(({ label }) => label.includes("PRIVATE"));
  if (blocks.length > 0 && !block) throw fault("it is a public key; give the private one, NAME.key");
  if (block?.label.includes("ENCRYPTED")) throw fault("it has a passphrase; remove that with `openssl pkey`");
  const bytes = block
    ? rawKey(() => createPrivateKey({ key: block.der, format: "der", type: "pkcs8" }), "d")
    : decodeRaw(text);
  if (bytes?.length !== 32 && bytes?.length !== 64) throw fault(`it is not an Ed25519 private key; ${FORMS}`);
  const seed = bytes.subarray(0, 32);
  const publicKey = rawKey(() => createPublicKey(privateKeyObject(seed)), "x") as Buffer;
  // libsodium's secret key is the seed and then the public key.
  if (bytes.length === 64 && !bytes.subarray(32).equals(publicKey)) throw fault(`its halves do not match; ${FORMS}`);
  return { id: keyIdOf(publicKey), seed, publicKey };
}

/** Every public key in the text: PEM blocks, or one key a line, with `#` comments. */
export function parsePublicKeys(text: string, what: string): Buffer[] {
  const fault = (problem: string): ConfigError => new ConfigError(`Cannot use ${what}: ${problem}`);
  const isPrivate = "it holds a private key, which a verifier must not have; give the public one, NAME.pub";
  if (/PRIVATE\s+KEY-----/.test(text)) throw fault(isPrivate);
  const keys = text.includes("-----BEGIN")
    ? pemBlocks(text).map(({ der }) => rawKey(() => createPublicKey({ key: der, format: "der", type: "spki" }), "x"))
    : rawKeysIn(text.replaceAll(/#.*/g, ""));
  if (text.includes("-----BEGIN") && keys.length !== text.split("-----BEGIN").length - 1) keys.push(undefined);
  if (keys.length === 0) throw fault(`it holds no key; ${FORMS}`);
  return keys.map((key) => {
    if (key?.length === 64) throw fault(isPrivate);
    if (key?.length !== 32) throw fault(`it is not an Ed25519 public key; ${FORMS}`);
    if (!ed25519().mayBePublicKey(key)) throw fault("it is not a valid public key, and may be a private one");
    return key;
  });
}

function rawKeysIn(text: string): (Buffer | undefined)[] {
  const lines = text.split("\n").filter((line) => line.trim() !== "");
  const keys = lines.map(decodeRaw);
  // Otherwise it may be one key that a tool has wrapped.
  return keys.every((key) => key?.length === 32) ? keys : [decodeRaw(text)];
}

function pemBlocks(text: string): { label: string; der: Buffer }[] {
  return [...text.matchAll(PEM)].map(([, label = "", body = ""]) => ({
    label,
    der: Buffer.from(body.replaceAll("\\n", ""), "base64"),
  }));
}

function rawKey(read: () => KeyObject, part: "d" | "x"): Buffer | undefined {
  try {
    const key = read();
    if (key.asymmetricKeyType !== "ed25519") return undefined;
    return Buffer.from(key.export({ format: "jwk" })[part] ?? "", "base64url");
  } catch {
    return undefined;
  }
}

// People paste what Python printed: b'…'.
function unwrapped(text: string): string {
  return text.replaceAll(/\s/g, "").replace(/^b?(["'])(.*)\1$/, "$2");
}

function decodeRaw(text: string): Buffer | undefined {
  const plain = unwrapped(text);
  if (/^(?:[\da-f]{64}){1,2}$/i.test(plain)) return Buffer.from(plain, "hex");
  return /^[\w+/-]+={0,2}$/.test(plain) ? Buffer.from(plain, "base64") : undefined;
}
