import parseDuration from "parse-duration";
import { ConfigError } from "../errors.ts";

/** Text such as `"500ms"` or `"1h30m"`, or, as in Celery, a number of seconds. */
export type Duration = string | number;

const SECONDS = /^\d+(\.\d+)?$/;
// The library skips what it cannot read, so "5 minuts 3s" would pass as three seconds.
const WITH_UNITS = /^(\d+(\.\d+)? ?(ms|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hours?|d|days?|w|weeks?) ?)+$/;
const MAX_MS = 100 * 365 * 86_400_000;

/** `name` is the setting that the value came from, for the error. */
export function toMilliseconds(duration: Duration, name: string): number {
  const ms = read(typeof duration === "string" ? duration.trim() : duration);
  if (ms === null || !(ms >= 0 && ms <= MAX_MS)) {
    throw new ConfigError(
      `${name} is ${JSON.stringify(duration)}, which is not a duration from 0 to 100 years; write it like "500ms", "2m" or "1h30m", or as a number of seconds`,
    );
  }
  return ms;
}

function read(duration: Duration): number | null {
  if (typeof duration === "number") return duration * 1000;
  if (typeof duration !== "string" || duration.length > 64) return null;
  if (SECONDS.test(duration)) return Number(duration) * 1000;
  return WITH_UNITS.test(duration) ? parseDuration(duration) : null;
}
