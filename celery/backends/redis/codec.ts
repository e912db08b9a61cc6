import { DecodeError, messageOf } from "../../errors.ts";
import { compress, inflate } from "../../serialization/compression.ts";
import { stringifyWire } from "../../serialization/json.ts";
import { type Serializer, serializerNamed } from "../../serialization/serializers.ts";
import type { Wire } from "../../serialization/wire.ts";
import type { BackendSettings, ResultMeta } from "../backend.ts";
import { metaFromWire } from "../meta.ts";

const COMPRESSED = Buffer.from("\0celery-compressed\0");

/** The form of every value in the Redis backend: states, saved groups and chord parts. */
export class ResultCodec {
  readonly #serializer: Serializer;
  readonly #compression: string | undefined;

  constructor({ serializer, compression }: BackendSettings) {
    this.#serializer = serializerNamed(serializer, "resultSerializer");
    this.#compression = compression;
    // A wrong name should fail now, and not when the first task ends.
    if (compression) compress(Buffer.alloc(0), compression);
  }

  /** Plain JSON stays text, which the driver writes faster than bytes. Throws an EncodeError. */
  encode(wire: Wire): string | Buffer {
    if (!this.#compression)
      return this.#serializer.name === "json" ? stringifyWire(wire) : this.#serializer.write(wire);
    const { bytes, type } = compress(this.#serializer.write(wire), this.#compression);
    return Buffer.concat([COMPRESSED, Buffer.from(`${type}\0`), bytes]);
  }

  /** Reads compressed values whatever our own setting is. Throws a DecodeError. */
  decode(bytes: Buffer): Wire {
    if (bytes[0] !== 0 || !COMPRESSED.equals(bytes.subarray(0, COMPRESSED.length))) return this.#serializer.read(bytes);
    const end = bytes.indexOf(0, COMPRESSED.length);
    return this.#serializer.read(inflate(bytes.subarray(end + 1), bytes.toString("latin1", COMPRESSED.length, end)));
  }

  decodeMeta(id: string, bytes: Buffer): ResultMeta | DecodeError {
    try {
      return metaFromWire(this.decode(bytes));
    } catch (error) {
      return new DecodeError(
        `The result of task ${id} cannot be read as ${this.#serializer.name}; give the worker and the client the same result serializer. ${messageOf(error)}`,
      );
    }
  }
}
