import { closeSync, openSync, readSync } from "node:fs";
import { ConfigError, messageOf } from "../errors.ts";

const CAUSES: Record<string, string> = {
  ENOENT: "there is no such file; check the path",
  EISDIR: "it is a folder; name a file",
  EACCES: "permission denied; make it readable by this user",
};

/** Reads a user's text file however it was saved. `what` names it in errors, as in "the signing key". */
export function readTextFile(path: string, what: string, maxBytes: number): string {
  let bytes: Buffer;
  try {
    bytes = readAtMost(path, maxBytes + 1);
  } catch (error) {
    const cause = CAUSES[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error);
    throw new ConfigError(`Cannot read ${what} ${path}: ${cause}`, { cause: error });
  }
  if (bytes.length > maxBytes) {
    throw new ConfigError(`Cannot read ${what} ${path}: it is over the limit of ${maxBytes} bytes; check the path`);
  }
  return decodeText(bytes);
}

/** UTF-8 or UTF-16, with or without a byte-order mark, as text with plain line ends. */
export function decodeText(bytes: Uint8Array): string {
  return new TextDecoder(encodingOf(bytes)).decode(bytes).replaceAll(/\r\n?/g, "\n");
}

function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return "utf-16be";
  return "utf-8";
}

// A pipe has no size to check beforehand.
function readAtMost(path: string, limit: number): Buffer {
  const file = openSync(path, "r");
  try {
    const chunks: Buffer[] = [];
    for (let total = 0; total < limit; ) {
      const chunk = Buffer.allocUnsafe(65_536);
      const size = readSync(file, chunk);
      if (size === 0) break;
      chunks.push(chunk.subarray(0, size));
      total += size;
    }
    return Buffer.concat(chunks);
  } finally {
    closeSync(file);
  }
}
