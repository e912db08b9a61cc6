import { hash, randomUUID } from "node:crypto";
import { EncodeError } from "../errors.ts";
import { changesInTransit, SIGNATURE_HEADER } from "../messages/headers.ts";
import type { Message } from "../messages/message.ts";
import { stringifyWire } from "../serialization/json.ts";
import { setEntry, type WireObject } from "../serialization/wire.ts";
import { ed25519 } from "./ed25519.ts";
import { type HadesFormat, wrapHades } from "./hades.ts";
import type { SigningKey } from "./keys.ts";
import { buildTree } from "./merkle.ts";
import {
  formatSignatureHeader,
  MAX_HEADER_LENGTH,
  type Purpose,
  signedBytesOfClaims,
  signedBytesOfRoot,
} from "./signature-header.ts";

/** How to sign. What follows a task is sealed as that task was, so nothing unverified is ever laundered. */
export type Seal = "header" | HadesFormat | "none";

// Each doubling adds a hash and 44 characters to every message, and past this saves less than it costs.
const MAX_BATCH = 64;
// Base64 and a proof take the rest.
const MAX_CLAIMS_BYTES = (MAX_HEADER_LENGTH * 3) / 4 - 1024;

export class Signer {
  readonly key: SigningKey;
  readonly #audience: string | undefined;
  readonly #sign: (bytes: Buffer) => Buffer;

  constructor(key: SigningKey, audience?: string) {
    this.key = key;
    this.#audience = audience;
    this.#sign = ed25519().signWith(key.seed, key.publicKey);
  }

  /** Signs uncompressed messages in place. Several share one signature, and each still verifies alone. */
  seal(messages: Message[], purpose: Purpose, seal: Seal = "header"): void {
    if (seal === "none") return;
    if (seal !== "header") {
      for (const message of messages) Object.assign(message, wrapHades(message, seal, this.key.publicKey, this.#sign));
      return;
    }
    for (let at = 0; at < messages.length; at += MAX_BATCH)
      this.#sealBatch(messages.slice(at, at + MAX_BATCH), purpose);
  }

  #sealBatch(messages: Message[], purpose: Purpose): void {
    const time = Date.now();
    const all = messages.map((message) => this.#claimsOf(message, purpose, time));
    const tree = all.length > 1 ? buildTree(all) : undefined;
    const signature = this.#sign(tree ? signedBytesOfRoot(tree.root) : signedBytesOfClaims(all[0] as Buffer));
    messages.forEach((message, index) => {
      const claims = all[index] as Buffer;
      message.headers[SIGNATURE_HEADER] = formatSignatureHeader({ claims, signature, proof: tree?.proofs[index] });
    });
  }

  #claimsOf(message: Message, purpose: Purpose, time: number): Buffer {
    const headers: WireObject = {};
    for (const name in message.headers) {
      // Null equals absent to a verifier, and most of Celery's headers are null.
      const value = message.headers[name];
      if (value !== null && !changesInTransit(name)) setEntry(headers, name, value);
    }
    const claims = Buffer.from(
      stringifyWire({
        purpose,
        key: this.key.id,
        time,
        nonce: randomUUID(),
        audience: this.#audience,
        content_type: message.contentType,
        content_encoding: message.contentEncoding,
        correlation_id: message.correlationId,
        reply_to: message.replyTo,
        headers,
        size: message.body.length,
        sha256: hash("sha256", message.body),
      }),
    );
    if (claims.length <= MAX_CLAIMS_BYTES) return claims;
    throw new EncodeError(`Signed headers are limited to ${MAX_CLAIMS_BYTES} bytes; pass large data as arguments`);
  }
}
