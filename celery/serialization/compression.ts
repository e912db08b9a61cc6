import zlib from "node:zlib";
import { ConfigError, DecodeError } from "../errors.ts";
import { suggestName } from "../settings/nearest-name.ts";

export type CompressionName = "zlib" | "gzip" | "brotli" | "zstd";

/** The most that a body may inflate to. */
export const MAX_INFLATED_BYTES = 64 * 1024 * 1024;

type Transform = (bytes: Buffer, options?: object) => Buffer;

interface Compression {
  /** What the `compression` header says. */
  type: string;
  names: string[];
  deflate: Transform | undefined;
  inflate: Transform | undefined;
}

// Node has zstd from 22.15.
const zstd = zlib as Partial<Record<"zstdCompressSync" | "zstdDecompressSync", Transform>>;
const quickBrotli = { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 5 } };

const COMPRESSIONS: Compression[] = [
  // Kombu's "gzip" is a zlib stream. `unzipSync` also reads the real gzip that other producers send.
  { type: "application/x-gzip", names: ["zlib", "gzip"], deflate: zlib.deflateSync, inflate: zlib.unzipSync },
  {
    type: "application/x-brotli",
    names: ["brotli"],
    deflate: (bytes) => zlib.brotliCompressSync(bytes, quickBrotli),
    inflate: zlib.brotliDecompressSync,
  },
  {
    type: "application/zstd",
    names: ["zstd", "zstandard"],
    deflate: zstd.zstdCompressSync,
    inflate: zstd.zstdDecompressSync,
  },
];

function find(name: string): Compression | undefined {
  return COMPRESSIONS.find(({ type, names }) => type === name || names.includes(name));
}

/** `type` is the value for the `compression` header. */
export function compress(bytes: Buffer, name: string): { bytes: Buffer; type: string } {
  const compression = find(name);
  if (!compression) {
    throw new ConfigError(`"${name}" is not a known compression; ${suggestName(name, ["zlib", "brotli", "zstd"])}`);
  }
  if (!compression.deflate) throw new ConfigError("zstd needs Node 22.15 or later; upgrade, or use zlib or brotli");
  return { bytes: compression.deflate(bytes), type: compression.type };
}

export class InflatedTooLargeError extends DecodeError {}

/** Throws a DecodeError, as soon as the output passes `limit`. */
export function inflate(bytes: Buffer, type: string, limit = MAX_INFLATED_BYTES): Buffer {
  const compression = find(type);
  if (!compression) throw new DecodeError("Its compression is not supported; set task_compression to zlib or brotli");
  if (!compression.inflate) throw new DecodeError("Its compression, zstd, needs Node 22.15 or later");
  try {
    return compression.inflate(bytes, { maxOutputLength: Math.max(1, limit) });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ERR_BUFFER_TOO_LARGE") {
      throw new InflatedTooLargeError(`It inflates past the limit of ${limit} bytes; pass large data by reference`);
    }
    throw new DecodeError(`It is not valid ${compression.names[0]} data`);
  }
}
