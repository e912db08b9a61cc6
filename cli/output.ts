import { stringifyWire } from "../celery/serialization/json.ts";
import type { Wire } from "../celery/serialization/wire.ts";

/** Text from a message must not move the cursor or recolour the terminal. */
export function plain(text: string): string {
  return text.replaceAll(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}

export function printJson(value: Wire): void {
  console.log(plain(stringifyWire(value)));
}

/** Columns of numbers are set flush right. */
export function printTable(heads: string[], rows: (string | number)[][]): void {
  const cells = [heads, ...rows].map((row) => row.map((cell) => plain(String(cell))));
  const widths = heads.map((_, at) => cells.reduce((widest, row) => Math.max(widest, row[at]?.length ?? 0), 0));
  const numeric = heads.map((_, at) => rows.some((row) => typeof row[at] === "number"));
  for (const row of cells) {
    const padded = row.map((cell, at) => cell[numeric[at] ? "padStart" : "padEnd"](widths[at] ?? 0));
    console.log(padded.join("  ").trimEnd());
  }
}
