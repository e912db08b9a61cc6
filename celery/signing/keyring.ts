import { basename } from "node:path";
import { ConfigError } from "../errors.ts";
import { matchesGlob } from "../settings/glob.ts";
import { readTextFile } from "../settings/text-file.ts";
import { ed25519 } from "./ed25519.ts";
import { filesIn, isFolder, isKeyText, keyIdOf, MAX_KEY_FILE_BYTES, type SigningKey } from "./keys.ts";
import { type Grant, parseGrants } from "./trust-file.ts";

export type Limit = "tasks" | "queues" | "commands";

const MAX_FILES = 1000;

/** A public key with every grant that names it. A message must satisfy them all. */
export class TrustedKey {
  readonly id: string;
  readonly publicKey: Buffer;
  readonly name: string;
  /** Epoch milliseconds, or Infinity. */
  readonly expires: number;
  /** Whether any grant limits its tasks or queues. */
  readonly limited: boolean;
  readonly verify: (bytes: Buffer, signature: Buffer) => boolean;
  readonly #grants: Grant[];

  constructor(publicKey: Buffer, grants: Grant[]) {
    this.id = keyIdOf(publicKey);
    this.publicKey = publicKey;
    this.name = grants.find((grant) => grant.name)?.name ?? this.id;
    this.expires = Math.min(...grants.map((grant) => grant.expires ?? Number.POSITIVE_INFINITY));
    this.verify = ed25519().verifyWith(publicKey);
    this.#grants = grants;
    this.limited = this.limits("tasks") || this.limits("queues");
  }

  limits(limit: Limit): boolean {
    return this.#grants.some((grant) => grant[limit]);
  }

  allows(limit: Limit, name: string): boolean {
    return this.#grants.every((grant) => grant[limit]?.some((pattern) => matchesGlob(pattern, name)) ?? true);
  }
}

interface KeyText {
  text: string;
  name: string | undefined;
  what: string;
}

/** The keys that a worker trusts: those in `sources` (files, folders or key text), and its own. */
export class Keyring {
  readonly #sources: readonly string[];
  readonly #own: SigningKey | undefined;
  #keys = new Map<string, TrustedKey>();
  #seen = "";

  constructor(sources: readonly string[], own?: SigningKey) {
    this.#sources = sources;
    this.#own = own;
    this.reload();
  }

  get keys(): TrustedKey[] {
    return [...this.#keys.values()];
  }

  find(id: string): TrustedKey | undefined {
    return this.#keys.get(id);
  }

  /** Reads the sources again, and says whether they changed. A ConfigError leaves the last good set in place. */
  reload(): boolean {
    const texts = this.#sources.flatMap(readSource);
    const seen = JSON.stringify(texts);
    if (seen === this.#seen) return false;
    const grants = texts.flatMap(({ text, name, what }) => parseGrants(text, name, what));
    const own = this.#own;
    if (own && grants.some((grant) => grant.publicKey.equals(own.seed))) {
      throw new ConfigError("The signing key and a trusted key are the same bytes; one is private and one public");
    }
    if (own) grants.push({ publicKey: own.publicKey, name: undefined });
    const keys = new Map<string, TrustedKey>();
    for (const { publicKey } of grants) {
      const naming = grants.filter((grant) => grant.publicKey.equals(publicKey));
      keys.set(keyIdOf(publicKey), new TrustedKey(publicKey, naming));
    }
    [this.#keys, this.#seen] = [keys, seen];
    return true;
  }
}

function readSource(source: string): KeyText[] {
  if (isKeyText(source, "the trusted key")) return [{ text: source, name: undefined, what: "the trusted key" }];
  if (source.endsWith(".key")) {
    throw new ConfigError(`Cannot use the trusted key ${source}: it is named as a private key; give NAME.pub`);
  }
  const paths = isFolder(source) ? filesIn(source).filter((path) => !path.endsWith(".key")) : [source];
  if (paths.length === 0 || paths.length > MAX_FILES) {
    throw new ConfigError(
      `The trusted keys folder ${source} must hold 1 to ${MAX_FILES} public keys, such as NAME.pub`,
    );
  }
  return paths.map((path) => ({
    text: readTextFile(path, "the trusted keys", MAX_KEY_FILE_BYTES),
    name: basename(path).replace(/\.(pub|pem|txt)$/, ""),
    what: `the trusted keys in ${path}`,
  }));
}
