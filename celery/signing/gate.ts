import { inflated, readBody, whyUnreadable } from "../messages/body.ts";
import { type Message, Refusal } from "../messages/message.ts";
import { decodeTask, type TaskRequest } from "../messages/task-request.ts";
import { type HadesFormat, hadesFormatOf, unwrapHades } from "./hades.ts";
import { checkKeyLimits } from "./key-limits.ts";
import { Keyring } from "./keyring.ts";
import { readSigningKey } from "./keys.ts";
import { type SigningMode, type SigningSettings, verifyingMode } from "./settings.ts";
import type { Purpose } from "./signature-header.ts";
import { type Proof, Verifier } from "./verifier.ts";

/** What got through. Without a proof it was not verified, and nothing that follows from it may be signed. */
export interface Passed<T> {
  content: T;
  proof: Proof | undefined;
  /** Under `audit`, what `enforce` would have said. */
  objection: Refusal | undefined;
}

const NEVER_READ = new Set(["application/x-python-serialize", "application/data"]);

/** Applies a consumer's signing settings to what arrives. */
export class Gate {
  readonly mode: SigningMode;
  /** Undefined when signing is disabled. */
  readonly keyring: Keyring | undefined;
  readonly verifier: Verifier | undefined;
  /** True unless it enforces, with no exception for commands. */
  readonly obeysUnsignedCommands: boolean;
  readonly #accept: readonly string[];
  readonly #maxAgeMs: number | undefined;

  /** Throws a ConfigError for half a configuration, or a key that cannot be read. */
  constructor(settings: SigningSettings, acceptContent: readonly string[]) {
    this.mode = verifyingMode(settings);
    this.obeysUnsignedCommands = this.mode !== "enforce" || settings.allowUnsignedCommands;
    this.#accept = acceptContent;
    this.#maxAgeMs = settings.maxAgeMs;
    if (this.mode === "disabled") return;
    this.keyring = new Keyring(settings.trustedKeys, settings.key ? readSigningKey(settings.key) : undefined);
    this.verifier = new Verifier(this.keyring, settings.audience);
  }

  /** Verifies a task before its body is parsed, then decodes it and applies its key's limits. */
  openTask(sent: Message, queue: string): Passed<TaskRequest> | Refusal {
    const opened = this.open(sent, "task");
    if (opened instanceof Refusal) return opened;
    const request = decodeTask(opened.content, this.#accept);
    if (request instanceof Refusal) return request;
    const { proof, objection } = opened;
    const refusal =
      proof && (this.#beyondLimits(proof, opened.content, request, queue) ?? this.tooOld(proof, request.eta));
    return refusal ? this.object(refusal, request) : { content: request, proof, objection };
  }

  /** Verifies any message, and leaves its body unparsed. */
  open(sent: Message, purpose: Purpose): Passed<Message> | Refusal {
    const format = hadesFormatOf(sent.contentType);
    if (format && !this.#accept.includes(format)) {
      return new Refusal("content_disallowed", `It is in ${format}; add that to acceptContent to allow it`);
    }
    // Signing such a message would not help, so say what would.
    if (NEVER_READ.has(sent.contentType) && purpose !== "message") {
      return new Refusal("content_disallowed", whyUnreadable(sent.contentType));
    }
    const verified = format ? this.verifier?.verifyHades(sent, format) : this.verifier?.verify(sent, purpose);
    if (verified && !(verified instanceof Refusal)) {
      return { content: verified.message, proof: verified.proof, objection: undefined };
    }
    if (verified && this.mode === "enforce") return verified;
    const content = format ? unverifiedHades(sent, format) : sent;
    return content instanceof Refusal ? content : { content, proof: undefined, objection: verified };
  }

  /** A refusal under `enforce`. Under `audit` the content passes, as unverified. */
  object<T>(refusal: Refusal, content: T): Passed<T> | Refusal {
    return this.mode === "enforce" ? refusal : { content, proof: undefined, objection: refusal };
  }

  /** Age counts from when the message was due. */
  tooOld({ time }: Proof, eta?: number): Refusal | undefined {
    if (this.#maxAgeMs === undefined || time === undefined) return undefined;
    const age = Date.now() - Math.max(time, eta ?? 0);
    if (age <= this.#maxAgeMs) return undefined;
    const limit = this.#maxAgeMs / 1000;
    return new Refusal("too_old", `It was due ${Math.ceil(age / 1000)} s ago, and the maximum age is ${limit} s`);
  }

  #beyondLimits({ key }: Proof, message: Message, request: TaskRequest, queue: string): Refusal | undefined {
    if (!key.limited) return undefined;
    // A request keeps only what this worker acts on, and a Python worker further along may act on more.
    const body = readBody(message, this.#accept);
    return body instanceof Refusal ? body : checkKeyLimits(key, request, body.value, queue);
  }
}

function unverifiedHades(sent: Message, format: HadesFormat): Message | Refusal {
  const outer = inflated(sent);
  if (outer instanceof Refusal) return outer;
  const parts = unwrapHades(outer.body, format);
  return parts ? { ...outer, ...parts.inner } : new Refusal("undecodable", `Its body is not in the ${format} format`);
}
