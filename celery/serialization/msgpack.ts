import { createRequire } from "node:module";
import { DecodeError, EncodeError } from "../errors.ts";
import { bytesOf, isMarker, toWire } from "./values.ts";
import { ExactNumber, floatToWire, isInteger, MAX_DEPTH, type Wire } from "./wire.ts";

type Library = typeof import("@msgpack/msgpack");
const library = (): Library => createRequire(import.meta.url)("@msgpack/msgpack");

// The library treats 1.0 as 1 and has no depth limit for reading. These are the methods that we wrap to mend that.
interface DecoderSteps {
  stack: { length: number };
  readF32(): unknown;
  readF64(): unknown;
  readHeadByte(): number;
}
interface EncoderSteps {
  encodeObject(value: unknown, depth: number): void;
  encodeNumberAsFloat(value: number): void;
}

export function readMsgpack(bytes: Buffer): Wire {
  // No list can have more items than the input has bytes.
  const decoder = new (library().Decoder)({ useBigInt64: true, maxArrayLength: bytes.length });
  const steps = decoder as unknown as DecoderSteps;
  for (const name of ["readF32", "readF64"] as const) {
    const read = steps[name].bind(steps);
    steps[name] = () => floatToWire(read() as number);
  }
  const readHeadByte = steps.readHeadByte.bind(steps);
  steps.readHeadByte = () => {
    if (steps.stack.length > MAX_DEPTH) throw new DecodeError(`It nests deeper than the limit of ${MAX_DEPTH} levels`);
    return readHeadByte();
  };
  return toWire(decoder.decode(bytes));
}

export function writeMsgpack(wire: Wire): Buffer {
  const encoder = new (library().Encoder)({ useBigInt64: true, maxDepth: MAX_DEPTH, ignoreUndefined: true });
  const steps = encoder as unknown as EncoderSteps;
  const encodeObject = steps.encodeObject.bind(steps);
  steps.encodeObject = (value, depth) =>
    value instanceof ExactNumber ? steps.encodeNumberAsFloat(Number(value.text)) : encodeObject(value, depth);
  return Buffer.from(encoder.encode(prepare(wire)));
}

function prepare(wire: Wire | undefined): unknown {
  if (typeof wire === "number") return Number.isSafeInteger(wire) && Math.abs(wire) >= 2 ** 31 ? BigInt(wire) : wire;
  if (wire === null || typeof wire !== "object") return wire;
  if (Array.isArray(wire)) return wire.map(prepare);
  if (wire instanceof ExactNumber) return isInteger(wire) ? within64Bits(BigInt(wire.text)) : wire;
  if (!isMarker(wire)) return Object.fromEntries(Object.entries(wire).map(([key, item]) => [key, prepare(item)]));
  const bytes = bytesOf(wire);
  if (!bytes) throw new EncodeError(`msgpack cannot carry a ${wire.__type__}; send it as text, or use json`);
  return bytes;
}

function within64Bits(value: bigint): bigint {
  if (value >= -(2n ** 63n) && value < 2n ** 64n) return value;
  throw new EncodeError("msgpack cannot carry an integer beyond 64 bits; send it as text, or use json");
}
