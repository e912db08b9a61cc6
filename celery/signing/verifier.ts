import { inflated } from "../messages/body.ts";
import { SIGNATURE_HEADER } from "../messages/headers.ts";
import { type Message, Refusal } from "../messages/message.ts";
import { asText } from "../serialization/wire.ts";
import { type Claims, messageAsClaimed, readClaims } from "./claims.ts";
import { type HadesFormat, unwrapHades } from "./hades.ts";
import type { Keyring, TrustedKey } from "./keyring.ts";
import { keyIdOf } from "./keys.ts";
import { rootOf } from "./merkle.ts";
import { SecondCore, type SharedCheck } from "./second-core.ts";
import {
  type Purpose,
  parseSignatureHeader,
  type SignatureHeader,
  signedBytesOfClaims,
  signedBytesOfRoot,
} from "./signature-header.ts";

/** Who signed a message. */
export interface Proof {
  seal: "header" | HadesFormat;
  key: TrustedKey;
  /** When it was signed (epoch milliseconds), and its nonce. The hades formats have neither. */
  time: number | undefined;
  nonce: string | undefined;
}

export interface Verified {
  /** Inflated and unwrapped. Under a header signature, it has only the signed headers. */
  message: Message;
  proof: Proof;
}

/** A signature that has been parsed, and is not yet believed. */
interface Reading {
  header: SignatureHeader;
  claims: Claims;
  key: TrustedKey;
  /** Its verdict, if it was checked ahead. */
  good?: boolean | undefined;
}

const MAX_REMEMBERED_BATCHES = 4096;

/** Checks signatures against a keyring. It knows nothing of modes, or of what a key may sign. */
export class Verifier {
  readonly #keyring: Keyring;
  readonly #audience: string | undefined;
  /** Only what a trusted key signed gets in, so forgeries cannot push it out. */
  readonly #goodBatches = new Set<string>();
  readonly #secondCore = new SecondCore();
  #ahead: Map<Message, Reading> | undefined;

  constructor(keyring: Keyring, audience?: string) {
    this.#keyring = keyring;
    this.#audience = audience;
  }

  /**
   * Checks many signatures on two cores, where that pays, and then calls `next`, in which `verify` knows their verdicts.
   * Calls keep their order.
   */
  checkAhead(messages: Message[], next: () => void): void {
    const singles = messages.filter(({ headers }) => asText(headers[SIGNATURE_HEADER])?.startsWith("v1."));
    const ahead = new Map<Message, Reading & SharedCheck>();
    for (const sent of this.#secondCore.wants(singles.length) ? singles : []) {
      const reading = this.#read(sent);
      if (reading instanceof Refusal) continue;
      const { header, claims, key } = reading;
      ahead.set(sent, { header, claims, key, bytes: signedBytesOfClaims(header.claims), signature: header.signature });
    }
    this.#secondCore.check([...ahead.values()], () => {
      this.#ahead = ahead;
      try {
        next();
      } finally {
        this.#ahead = undefined;
      }
    });
  }

  verify(sent: Message, purpose: Purpose): Verified | Refusal {
    const reading = this.#ahead?.get(sent) ?? this.#read(sent);
    if (reading instanceof Refusal) return reading;
    const { header, claims, key, good } = reading;
    if (!(good ?? this.#holds(header, key))) return forged(key);
    if (claims.purpose !== purpose) return new Refusal("bad_signature", `It was not signed as a ${purpose}`);
    const message = messageAsClaimed(sent, claims);
    if (message instanceof Refusal) return message;
    const proof: Proof = { seal: "header", key, time: claims.time, nonce: claims.nonce };
    return expired(key) ?? this.#wrongAudience(claims.audience || undefined) ?? { message, proof };
  }

  verifyHades(sent: Message, format: HadesFormat): Verified | Refusal {
    const outer = inflated(sent);
    if (outer instanceof Refusal) return outer;
    const parts = unwrapHades(outer.body, format);
    if (!parts) return new Refusal("bad_signature", `Its body is not in the ${format} format`);
    const key = this.#keyring.find(keyIdOf(parts.publicKey));
    if (!key) return unknownKey(keyIdOf(parts.publicKey));
    if (!key.verify(parts.signed, parts.signature)) return forged(key);
    const proof: Proof = { seal: format, key, time: undefined, nonce: undefined };
    return expired(key) ?? { message: { ...outer, ...parts.inner }, proof };
  }

  #read(sent: Message): Reading | Refusal {
    const text = sent.headers[SIGNATURE_HEADER];
    if (text === undefined || text === null) {
      return new Refusal("unsigned", "It has no signature; call celery_pool.sign(app) in its producer");
    }
    const header = typeof text === "string" ? parseSignatureHeader(text) : undefined;
    const claims = header && readClaims(header.claims);
    if (!header || !claims) return new Refusal("bad_signature", "Its signature is malformed, or of a later version");
    const key = this.#keyring.find(claims.key);
    return key ? { header, claims, key } : unknownKey(claims.key);
  }

  #holds({ claims, signature, proof }: SignatureHeader, key: TrustedKey): boolean {
    if (!proof) return key.verify(signedBytesOfClaims(claims), signature);
    const root = rootOf(claims, proof);
    if (root === undefined) return false;
    const batch = key.id + root + signature.toString("latin1");
    if (this.#goodBatches.has(batch)) return true;
    if (!key.verify(signedBytesOfRoot(Buffer.from(root, "latin1")), signature)) return false;
    if (this.#goodBatches.size >= MAX_REMEMBERED_BATCHES) this.#goodBatches.clear();
    this.#goodBatches.add(batch);
    return true;
  }

  #wrongAudience(audience: unknown): Refusal | undefined {
    if (audience === this.#audience) return undefined;
    const [meant, ours] = [audience, this.#audience].map((name) => (name ? JSON.stringify(name) : "not set"));
    return new Refusal("wrong_audience", `Its audience is ${meant}, and this worker's is ${ours}`);
  }
}

function unknownKey(id: string): Refusal {
  const shown = /^[\da-f]{16}$/.test(id) ? id : "with a malformed id";
  return new Refusal("unknown_key", `Its key, ${shown}, is not trusted; if it is yours, add it to the trusted keys`);
}

function forged(key: TrustedKey): Refusal {
  return new Refusal("bad_signature", `Its signature was not made by the key ${key.name}`);
}

function expired(key: TrustedKey): Refusal | undefined {
  if (Date.now() < key.expires) return undefined;
  return new Refusal("expired_key", `Its key, ${key.name}, expired at ${new Date(key.expires).toISOString()}`);
}
