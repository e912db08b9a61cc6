/** The value of the signature header, as docs/signature-format.md specifies it. */
export interface SignatureHeader {
  claims: Buffer;
  signature: Buffer;
  /** Present in v2, where the signature is over a batch. */
  proof?: Buffer | undefined;
}

export type Purpose = "task" | "command" | "message" | "revocation";

export const MAX_HEADER_LENGTH = 1024 * 1024;
const SINGLE_CONTEXT = Buffer.from("celery-pool signature v1\0");
const BATCH_CONTEXT = Buffer.from("celery-pool signature v2\0");

export function signedBytesOfClaims(claims: Buffer): Buffer {
  return Buffer.concat([SINGLE_CONTEXT, claims]);
}

export function signedBytesOfRoot(root: Buffer): Buffer {
  return Buffer.concat([BATCH_CONTEXT, root]);
}

export function formatSignatureHeader({ claims, signature, proof }: SignatureHeader): string {
  const shared = `${claims.toString("base64url")}.${signature.toString("base64url")}`;
  return proof ? `v2.${shared}.${proof.toString("base64url")}` : `v1.${shared}`;
}

export function parseSignatureHeader(text: string): SignatureHeader | undefined {
  if (text.length > MAX_HEADER_LENGTH) return undefined;
  const parts = text.split(".", 5);
  if (parts[0] !== `v${parts.length - 2}` || parts.length < 3 || parts.length > 4) return undefined;
  const [claims, signature] = [decode(parts[1]), decode(parts[2])];
  if (!claims || signature?.length !== 64) return undefined;
  if (parts.length === 3) return { claims, signature };
  const proof = decode(parts[3]);
  return proof && { claims, signature, proof };
}

// Node's decoder skips what it cannot read, so only a round trip shows that there is one spelling.
function decode(part = ""): Buffer | undefined {
  const bytes = Buffer.from(part, "base64url");
  return bytes.toString("base64url") === part ? bytes : undefined;
}
