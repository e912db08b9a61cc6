import type { WireObject } from "../serialization/wire.ts";

/** A message in the form that both brokers share. The body is as it travels: serialized, and maybe compressed. */
export interface Message {
  body: Buffer;
  contentType: string;
  contentEncoding: string;
  headers: WireObject;
  correlationId?: string | undefined;
  replyTo?: string | undefined;
  priority?: number | undefined;
  expirationMs?: number | undefined;
  /** 1 is transient and 2, the default, persistent. */
  deliveryMode?: 1 | 2 | undefined;
}

/** Why a message was set aside. These are metric labels, so the list is closed. */
export const REFUSAL_REASONS = [
  "unsigned",
  "bad_signature",
  "unknown_key",
  "expired_key",
  "not_permitted",
  "wrong_audience",
  "too_old",
  "replayed",
  "undecodable",
  "content_disallowed",
  "too_large",
  "unknown_task",
  "rejected",
  "poison",
] as const;
export type RefusalReason = (typeof REFUSAL_REASONS)[number];

/** A message that must not be acted on, and why. Returned, not thrown: a flood of them must stay cheap. */
export class Refusal {
  readonly reason: RefusalReason;
  readonly detail: string;

  constructor(reason: RefusalReason, detail: string) {
    this.reason = reason;
    this.detail = detail.length > 500 ? `${detail.slice(0, 500)}…` : detail;
  }
}
