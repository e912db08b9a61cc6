import { type Message, Refusal } from "../../celery/messages/message.ts";
import { MAX_NOTICE_BYTES, readNotice } from "../../celery/messages/notice.ts";
import type { Serializer } from "../../celery/serialization/serializers.ts";
import { asNumber, asObject, asText, type WireObject } from "../../celery/serialization/wire.ts";
import type { Gate } from "../../celery/signing/gate.ts";
import { hadesFormatOf } from "../../celery/signing/hades.ts";
import type { Proof } from "../../celery/signing/verifier.ts";
import { Addressing } from "./addressing.ts";

/** A command that is meant for this worker. */
export interface Command {
  method: string;
  args: WireObject;
  /** Why its signature does not count. Undefined when it does, and when signing is disabled. */
  objection: Refusal | undefined;
  /** Only then may anything that follows from it be signed. */
  verified: boolean;
  clock: number | undefined;
  /** Where its reply goes, and in which format. */
  reply: { ticket: string | null; exchange: string; routingKey: string; serializer: Serializer } | undefined;
}

const LIFE_MS = 60_000;
const MAX_REMEMBERED = 100_000;

/** Reads commands, and judges their signatures: each is good for a minute, and once. */
export class CommandGate {
  readonly #gate: Gate;
  readonly #accept: readonly string[];
  readonly #addressing: Addressing;
  /** When each nonce that was used can be forgotten. Only trusted keys add to it. */
  readonly #used = new Map<string, number>();
  readonly #startedAt = Date.now();

  constructor(gate: Gate, node: string, acceptContent: readonly string[]) {
    this.#gate = gate;
    // The operator speaks JSON, whatever the tasks do.
    this.#accept = ["json", ...acceptContent];
    this.#addressing = new Addressing(node);
  }

  /** Undefined for what is not a command, or is for another node. */
  open(sent: Message): Command | undefined {
    if (sent.body.length > MAX_NOTICE_BYTES) return undefined;
    const { message, proof } = this.#verify(sent);
    const body = readNotice(message, this.#accept);
    const fields = asObject(body?.value);
    const method = asText(fields?.method);
    if (!body || !fields || method === undefined) return undefined;
    if (!this.#addressing.isMeant(fields, proof !== undefined && !(proof instanceof Refusal))) return undefined;
    const objection = proof === undefined || proof instanceof Refusal ? proof : this.#judge(proof, method);
    const replyTo = asObject(fields.reply_to);
    const [exchange, routingKey] = [asText(replyTo?.exchange), asText(replyTo?.routing_key)];
    const ticket = asText(fields.ticket) ?? null;
    return {
      method,
      args: asObject(fields.arguments) ?? {},
      objection,
      verified: proof !== undefined && objection === undefined,
      clock: asNumber(message.headers.clock),
      reply: exchange && routingKey ? { ticket, exchange, routingKey, serializer: body.serializer } : undefined,
    };
  }

  // A message that does not verify is still read, since anyone may inspect.
  #verify(sent: Message): { message: Message; proof: Proof | Refusal | undefined } {
    const opened = this.#gate.open(sent, "command");
    if (opened instanceof Refusal) return { message: sent, proof: opened };
    if (opened.proof && hadesFormatOf(sent.contentType)) {
      const detail = "A hades signature has no time, so it cannot vouch for a command; use celery_pool.sign(app)";
      return { message: opened.content, proof: new Refusal("unsigned", detail) };
    }
    return { message: opened.content, proof: opened.proof ?? opened.objection };
  }

  #judge({ key, time = 0, nonce }: Proof, method: string): Refusal | undefined {
    const now = Date.now();
    // All that a signature adds to `hello` is the right to revoke.
    if (!key.allows("commands", method === "hello" ? "revoke" : method)) {
      return new Refusal("not_permitted", `The key ${key.name} may not send the command ${method}`);
    }
    if (Math.abs(now - time) > LIFE_MS) {
      return new Refusal("too_old", `It was signed more than ${LIFE_MS / 1000} s from now; check the clocks`);
    }
    // Used nonces do not outlive the process, and no honest command waits for a worker to start.
    if (time < this.#startedAt) {
      return new Refusal("too_old", "It was signed before this worker started; send it again, and check the clocks");
    }
    for (const [old, until] of this.#used) {
      if (until >= now) break;
      this.#used.delete(old);
    }
    const id = `${key.id}:${nonce}`;
    if (this.#used.has(id)) return new Refusal("replayed", "It has been obeyed already");
    if (this.#used.size >= MAX_REMEMBERED) {
      return new Refusal("too_large", `A worker takes at most ${MAX_REMEMBERED} signed commands a minute`);
    }
    this.#used.set(id, time + LIFE_MS);
    return undefined;
  }
}
