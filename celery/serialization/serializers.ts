import { isUtf8 } from "node:buffer";
import { ConfigError, DecodeError, messageOf } from "../errors.ts";
import { suggestName } from "../settings/nearest-name.ts";
import { parseWire, stringifyWire } from "./json.ts";
import { readMsgpack, writeMsgpack } from "./msgpack.ts";
import type { Wire } from "./wire.ts";
import { readYaml, writeYaml } from "./yaml.ts";

export type SerializerName = "json" | "msgpack" | "yaml";

export interface Serializer {
  name: SerializerName;
  contentType: string;
  contentEncoding: "utf-8" | "binary";
  /** Throws an EncodeError. */
  write(wire: Wire): Buffer;
  /** Throws a DecodeError. */
  read(bytes: Buffer): Wire;
}

export const SERIALIZERS: Record<SerializerName, Serializer> = {
  json: {
    name: "json",
    contentType: "application/json",
    contentEncoding: "utf-8",
    write: (wire) => Buffer.from(stringifyWire(wire)),
    read: (bytes) => parseWire(textOf(bytes)),
  },
  msgpack: {
    name: "msgpack",
    contentType: "application/x-msgpack",
    contentEncoding: "binary",
    write: writeMsgpack,
    read: (bytes) => guarded("msgpack", () => readMsgpack(bytes)),
  },
  yaml: {
    name: "yaml",
    contentType: "application/x-yaml",
    contentEncoding: "utf-8",
    write: (wire) => Buffer.from(writeYaml(wire)),
    read: (bytes) => guarded("YAML", () => readYaml(textOf(bytes))),
  },
};

/** `setting` names where `name` came from, for the error. */
export function serializerNamed(name: string, setting: string): Serializer {
  if (Object.hasOwn(SERIALIZERS, name)) return SERIALIZERS[name as SerializerName];
  const remedy = name === "pickle" ? "pickle can run code, so use json" : suggestName(name, Object.keys(SERIALIZERS));
  throw new ConfigError(`${setting} is "${name}", which is not a serializer that can be used; ${remedy}`);
}

export function serializerFor(contentType: string): Serializer | undefined {
  if (contentType === "application/json") return SERIALIZERS.json;
  const plain = contentType.split(";")[0]?.trim().toLowerCase();
  return Object.values(SERIALIZERS).find((serializer) => serializer.contentType === plain || serializer.name === plain);
}

function textOf(bytes: Buffer): string {
  if (!isUtf8(bytes)) throw new DecodeError("This is not valid UTF-8");
  return bytes.toString("utf8", bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf ? 3 : 0);
}

function guarded(format: string, read: () => Wire): Wire {
  try {
    return read();
  } catch (error) {
    throw error instanceof DecodeError ? error : new DecodeError(`This is not valid ${format}: ${messageOf(error)}`);
  }
}
