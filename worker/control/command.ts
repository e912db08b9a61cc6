import type { Consumer } from "../../celery/brokers/broker.ts";
import { ConfigError } from "../../celery/errors.ts";
import { asNumber, type Wire, type WireObject } from "../../celery/serialization/wire.ts";
import type { WorkerParts } from "../parts.ts";

/** The worker, as commands see it. */
export interface Controlled {
  parts: WorkerParts;
  consumer(): Consumer | undefined;
  sendHeartbeat(): void;
  stop(cause: string): void;
}

export interface Call {
  args: WireObject;
  /** Its signature holds, so what follows from it may be signed. */
  verified: boolean;
  /** It is verified, or this worker does not ask for that. */
  trusted: boolean;
}

/** Gives the reply. A ConfigError becomes `{ error }`, and undefined means no reply. */
export type Handler = (call: Call) => Wire | undefined | Promise<Wire | undefined>;

const MAX_ITEMS = 50_000;
const MAX_TEXT_LENGTH = 1024;

export const ok = (text: string): WireObject => ({ ok: text });

/** Python sends one name or a list of them. */
export function namesIn(value: Wire | undefined, what: string): string[] {
  const items = Array.isArray(value) ? value : value === null || value === undefined ? [] : [value];
  const names = items.map((item) => (typeof item === "string" ? item : asNumber(item)?.toString()));
  if (names.length <= MAX_ITEMS && names.every((name) => name !== undefined && name.length <= MAX_TEXT_LENGTH)) {
    return names as string[];
  }
  throw new ConfigError(`${what} must be text of up to ${MAX_TEXT_LENGTH} characters, or a list of up to ${MAX_ITEMS}`);
}

/** Flower and the command line send numbers as text. Undefined when it is left out. */
export function numberIn(value: Wire | undefined, what: string): number | undefined {
  if (value === null || value === undefined || value === "") return undefined;
  const number = asNumber(typeof value === "string" ? Number(value) : value);
  if (number === undefined || number < 0) throw new ConfigError(`${what} must be a number from 0 up`);
  return number;
}
