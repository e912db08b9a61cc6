import { ConfigError } from "../errors.ts";
import type { Duration } from "../settings/duration.ts";

export type SigningMode = "enforce" | "audit" | "disabled";
export const SIGNING_MODES: readonly SigningMode[] = ["enforce", "audit", "disabled"];

export interface SigningOptions {
  /** This process's private key: a file, a folder that holds one, or the key's text. */
  key?: string | undefined;
  /** Public keys or trust files, or folders of them. They are read again when they change. */
  trustedKeys?: string | string[] | undefined;
  /** Default `enforce` when there are trusted keys. `audit` runs everything, and logs what `enforce` would refuse. */
  mode?: SigningMode | undefined;
  /** Signed into what is sent, and demanded of what arrives. Keeps staging's messages out of production. */
  audience?: string | undefined;
  /** Refuse a task this long after it was due. */
  maxAge?: Duration | undefined;
  /** Refuse a message that has already completed. Needs Redis, as broker or result backend. */
  replayGuard?: boolean | undefined;
  /** Obey commands without a signature, such as those from Flower's buttons. */
  allowUnsignedCommands?: boolean | undefined;
}

export interface SigningSettings {
  key: string | undefined;
  trustedKeys: string[];
  /** As given. `verifyingMode` says what it comes to. */
  mode: SigningMode | undefined;
  audience: string | undefined;
  maxAgeMs: number | undefined;
  replayGuard: boolean;
  allowUnsignedCommands: boolean;
}

/** The mode of a process that consumes. Half a configuration throws, since it would leave the door open in silence. */
export function verifyingMode(settings: SigningSettings): SigningMode {
  const { mode, key, trustedKeys, audience, maxAgeMs, replayGuard } = settings;
  if (mode === "disabled") return mode;
  if (trustedKeys.length > 0) return mode ?? "enforce";
  const given = [
    mode && `The signing mode is ${mode}`,
    key && "There is a signing key",
    audience && "There is an audience",
    maxAgeMs !== undefined && "There is a maximum age",
    replayGuard && "The replay guard is on",
  ].find(Boolean);
  if (!given) return "disabled";
  throw new ConfigError(
    `${given}, but there are no trusted keys; set CELERY_POOL_TRUSTED_KEYS to your producers' public keys, or CELERY_POOL_SIGNING_MODE=disabled to run unsigned`,
  );
}
