import { createRequire } from "node:module";
import { DecodeError, EncodeError } from "../errors.ts";
import { writeJson } from "./json.ts";
import { bytesOf, isMarker, toWire } from "./values.ts";
import { ExactNumber, floatToWire, isInteger, isWireObject, type Wire } from "./wire.ts";

// The parser reads about a megabyte a second, on the thread that renews leases.
const MAX_YAML_BYTES = 2 * 1024 * 1024;
const NOT_FINITE: Record<string, string> = { NaN: ".nan", Infinity: ".inf", "-Infinity": "-.inf" };

/** YAML 1.1, which is what PyYAML writes. */
export function readYaml(text: string): Wire {
  if (text.length > MAX_YAML_BYTES) throw new DecodeError("A YAML body is limited to 2 MiB; use json or msgpack");
  const yaml: typeof import("yaml") = createRequire(import.meta.url)("yaml");
  const options = { version: "1.1", intAsBigInt: true, uniqueKeys: false, prettyErrors: false } as const;
  const document = yaml.parseDocument(text, { ...options, logLevel: "error" });
  const problem = document.errors[0] ?? document.warnings[0];
  if (problem) throw new DecodeError(`This is not safe YAML (${problem.code} at character ${problem.pos[0] + 1})`);
  yaml.visit(document, {
    Scalar(role, node) {
      // To PyYAML, unlike this parser, a bare y or n is text.
      if (typeof node.value === "boolean" && node.source?.length === 1) node.value = node.source;
      else if (typeof node.value === "number" && role !== "key") node.value = new Float(node.value);
      else if (node.value instanceof Date && role !== "key") node.value = timestamp(node.source ?? "");
    },
  });
  return toWire(document.toJS({ maxAliasCount: 1000 }));
}

/** Carries a float through the parser, which calls `toJSON` on any object that it does not know. */
class Float {
  readonly toJSON: () => unknown;

  constructor(value: number) {
    const wire = floatToWire(value);
    this.toJSON = () => wire;
  }
}

function timestamp(source: string): object {
  return { __type__: source.length > 10 ? "datetime" : "date", __value__: source.replace(" ", "T") };
}

/** Flow style, which is JSON but for floats, bytes and dates. */
export function writeYaml(wire: Wire): string {
  return writeJson(wire, (value) => {
    if (typeof value === "string") return quote(value);
    if (value instanceof ExactNumber) return isInteger(value) ? value.text : float(value.text);
    if (typeof value === "number") return Number.isSafeInteger(value) ? undefined : float(String(value));
    if (!isWireObject(value) || !isMarker(value)) return undefined;
    const bytes = bytesOf(value);
    if (bytes) return `!!binary "${bytes.toString("base64")}"`;
    if (value.__type__ === "datetime" || value.__type__ === "date") return `!!timestamp ${quote(`${value.__value__}`)}`;
    throw new EncodeError(`YAML cannot carry a ${value.__type__}; send it as text, or use json`);
  });
}

// PyYAML refuses some raw characters that JSON allows, and folds others as line breaks.
function quote(text: string): string {
  return JSON.stringify(text).replace(
    /[\u007f-\u009f\u2028\u2029\ufeff\ufffe\uffff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

// PyYAML reads a float only with a dot, and an exponent only with a sign.
function float(text: string): string {
  return NOT_FINITE[text] ?? text.replace(/^(-?\d+)(?=e|$)/i, "$1.0").replace(/e(?=\d)/i, "e+");
}
