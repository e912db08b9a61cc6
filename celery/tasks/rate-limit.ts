import { ConfigError } from "../errors.ts";

const UNIT_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000 };

/** The least time between two starts, in milliseconds, for a limit such as `"10/m"`. 0 means no limit. */
export function intervalOfRate(rate: string | number | null | undefined, name: string): number {
  const [, count, unit = "s"] = /^(\d+(?:\.\d+)?) ?(?:\/ ?([smh]))?$/.exec(String(rate || 0).trim()) ?? [];
  if (count === undefined) {
    throw new ConfigError(
      `${name} is ${JSON.stringify(rate)}, which is not a rate; write it like "10/s", "5/m" or "1/h"`,
    );
  }
  return Number(count) === 0 ? 0 : (UNIT_MS[unit] ?? 1000) / Number(count);
}
