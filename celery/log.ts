import { createRequire } from "node:module";
import { isatty } from "node:tty";
import type { Level, Logger } from "pino";
import { ConfigError } from "./errors.ts";
import { suggestName } from "./settings/nearest-name.ts";

export type { Level as LogLevel, Logger as Log };

const LEVELS: Record<string, Level> = {
  debug: "debug",
  info: "info",
  warning: "warn",
  warn: "warn",
  error: "error",
  critical: "fatal",
  fatal: "fatal",
};

/** Takes Celery's level names as well as pino's. */
export function parseLogLevel(name: string): Level {
  const level = Object.hasOwn(LEVELS, name.toLowerCase()) ? LEVELS[name.toLowerCase()] : undefined;
  if (level === undefined)
    throw new ConfigError(`"${name}" is not a log level; ${suggestName(name, Object.keys(LEVELS))}`);
  return level;
}

/** JSON lines on standard output, or readable ones on a terminal. Writes are synchronous, so a crash loses none. */
export function createLog(level: Level): Logger {
  // Loaded here, because most processes that import the library never log.
  const load = createRequire(import.meta.url);
  const { pino }: typeof import("pino") = load("pino");
  const options = { level, base: null, formatters: { level: (label: string) => ({ level: label }) } };
  if (!isatty(1)) return pino(options, pino.destination({ fd: 1, sync: true }));
  const pretty: typeof import("pino-pretty") = load("pino-pretty");
  return pino(options, pretty({ destination: 1, sync: true, singleLine: true }));
}
