import { isMarker } from "./values.ts";
import { asObject, ExactNumber, type Wire } from "./wire.ts";

const MAX_REPR = 1024;
const NOT_FINITE: Record<string, string> = { NaN: "nan", Infinity: "inf", "-Infinity": "-inf" };

/** A value much as Python prints it, cut at 1,024 characters. For logs, events and Flower; nothing reads it back. */
export function repr(wire: Wire | undefined): string {
  const text = spell(wire, MAX_REPR);
  return text.length > MAX_REPR ? `${text.slice(0, MAX_REPR).toWellFormed()}...` : text;
}

/** Positional arguments, which Python prints as a tuple. */
export function reprOfArguments(args: Wire[]): string {
  return `(${repr(args).replace(/^\[|\]$/g, "")}${args.length === 1 ? "," : ""})`;
}

function spell(wire: Wire | undefined, room: number): string {
  if (wire === null || wire === undefined) return "None";
  if (typeof wire === "number") return String(wire);
  if (typeof wire === "boolean") return wire ? "True" : "False";
  if (typeof wire === "string") return quote(wire.slice(0, MAX_REPR));
  if (wire instanceof ExactNumber) return NOT_FINITE[wire.text] ?? wire.text;
  if (Array.isArray(wire)) return `[${join(wire, room, spell)}]`;
  if (isMarker(wire)) return `${wire.__type__}(${spell(asObject(wire.__value__)?.hex ?? wire.__value__, room)})`;
  return `{${join(Object.keys(wire), room, (key, left) => `${spell(key, left)}: ${spell(wire[key], left)}`)}}`;
}

function join<T>(items: T[], room: number, spellItem: (item: T, room: number) => string): string {
  let text = "";
  for (const item of items) {
    if (text.length >= room) break;
    text += (text === "" ? "" : ", ") + spellItem(item, room - text.length - 1);
  }
  return text;
}

function quote(text: string): string {
  const inner = JSON.stringify(text).slice(1, -1).replaceAll('\\"', '"');
  return text.includes("'") && !text.includes('"') ? `"${inner}"` : `'${inner.replaceAll("'", "\\'")}'`;
}
