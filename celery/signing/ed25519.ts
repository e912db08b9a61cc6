import crypto from "node:crypto";
import { createRequire } from "node:module";

/** Plain Ed25519 (RFC 8032). Each function prepares a key once, for many messages. */
export interface Ed25519 {
  name: "libsodium" | "node:crypto";
  signWith(seed: Buffer, publicKey: Buffer): (bytes: Buffer) => Buffer;
  verifyWith(publicKey: Buffer): (bytes: Buffer, signature: Buffer) => boolean;
  /** False for bytes that cannot be anyone's public key. */
  mayBePublicKey(bytes: Buffer): boolean;
}

interface Sodium {
  crypto_sign_detached(signature: Buffer, bytes: Buffer, secretKey: Buffer): void;
  crypto_sign_verify_detached(signature: Buffer, bytes: Buffer, publicKey: Buffer): boolean;
  crypto_core_ed25519_is_valid_point(point: Buffer): boolean;
}

// The DER that wraps a raw key.
const PKCS8 = Buffer.from("302e020100300506032b657004220420", "hex");
const SPKI = Buffer.from("302a300506032b6570032100", "hex");

export function privateKeyObject(seed: Uint8Array): crypto.KeyObject {
  return crypto.createPrivateKey({ key: Buffer.concat([PKCS8, seed]), format: "der", type: "pkcs8" });
}

export function publicKeyObject(publicKey: Uint8Array): crypto.KeyObject {
  return crypto.createPublicKey({ key: Buffer.concat([SPKI, publicKey]), format: "der", type: "spki" });
}

export const nodeEd25519: Ed25519 = {
  name: "node:crypto",
  signWith(seed) {
    const key = privateKeyObject(seed);
    return (bytes) => crypto.sign(null, bytes, key);
  },
  verifyWith(publicKey) {
    const key = publicKeyObject(publicKey);
    return (bytes, signature) => crypto.verify(null, bytes, key, signature);
  },
  mayBePublicKey: (bytes) => bytes.subarray(1).some((byte) => byte !== 0),
};

/** Throws where the native module will not load. */
export function sodiumEd25519(): Ed25519 {
  const sodium: Sodium = createRequire(import.meta.url)("sodium-native");
  return {
    name: "libsodium",
    signWith(seed, publicKey) {
      const secretKey = Buffer.concat([seed, publicKey]);
      return (bytes) => {
        const signature = Buffer.allocUnsafe(64);
        sodium.crypto_sign_detached(signature, bytes, secretKey);
        return signature;
      };
    },
    verifyWith: (publicKey) => (bytes, signature) => sodium.crypto_sign_verify_detached(signature, bytes, publicKey),
    mayBePublicKey: (bytes) => sodium.crypto_core_ed25519_is_valid_point(bytes),
  };
}

let fastest: Ed25519 | undefined;

/** libsodium, which verifies about three times as fast, or else Node's own. */
export function ed25519(): Ed25519 {
  try {
    fastest ??= sodiumEd25519();
  } catch {
    fastest = nodeEd25519;
  }
  return fastest;
}
