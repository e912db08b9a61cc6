import type { Message } from "../messages/message.ts";

/** The two serializers of the hades project. They sign the body alone, so not the task's name or id. */
export type HadesFormat = "ed25519" | "ed25519.armored";

const TYPE_PREFIX = "application/x.data.";
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;
// Room for the signature, the key and two type names.
const MAX_ARMOR_LENGTH = 4096;

export function isHadesFormat(name: unknown): name is HadesFormat {
  return name === "ed25519" || name === "ed25519.armored";
}

export function hadesFormatOf(contentType: string): HadesFormat | undefined {
  if (!contentType.startsWith(TYPE_PREFIX)) return undefined;
  const name = contentType.slice(TYPE_PREFIX.length);
  return isHadesFormat(name) ? name : undefined;
}

type Content = Pick<Message, "body" | "contentType" | "contentEncoding">;

export function wrapHades(
  inner: Content,
  format: HadesFormat,
  publicKey: Buffer,
  sign: (bytes: Buffer) => Buffer,
): Content {
  const about = Buffer.concat([publicKey, Buffer.from(`${inner.contentType}\0${inner.contentEncoding}\0`)]);
  const head = Buffer.concat([sign(Buffer.concat([about, inner.body])), about]);
  const front = format === "ed25519" ? head : Buffer.from(`${head.toString("base64")}\n`);
  return { body: Buffer.concat([front, inner.body]), contentType: TYPE_PREFIX + format, contentEncoding: "binary" };
}

export interface HadesParts {
  signature: Buffer;
  publicKey: Buffer;
  signed: Buffer;
  inner: Content;
}

/** Splits a body, and checks nothing but its shape. */
export function unwrapHades(body: Buffer, format: HadesFormat): HadesParts | undefined {
  const bytes = format === "ed25519" ? body : withoutArmor(body);
  const typeEnd = bytes?.indexOf(0, 96) ?? -1;
  const encodingEnd = bytes?.indexOf(0, typeEnd + 1) ?? -1;
  if (!bytes || typeEnd === -1 || encodingEnd === -1 || encodingEnd > MAX_ARMOR_LENGTH) return undefined;
  return {
    signature: bytes.subarray(0, 64),
    publicKey: bytes.subarray(64, 96),
    signed: bytes.subarray(64),
    inner: {
      contentType: bytes.toString("latin1", 96, typeEnd),
      contentEncoding: bytes.toString("latin1", typeEnd + 1, encodingEnd),
      body: bytes.subarray(encodingEnd + 1),
    },
  };
}

function withoutArmor(body: Buffer): Buffer | undefined {
  const end = body.subarray(0, MAX_ARMOR_LENGTH).indexOf(0x0a);
  const armor = body.toString("latin1", 0, Math.max(end, 0));
  if (end === -1 || end % 4 !== 0 || !BASE64.test(armor)) return undefined;
  return Buffer.concat([Buffer.from(armor, "base64"), body.subarray(end + 1)]);
}
