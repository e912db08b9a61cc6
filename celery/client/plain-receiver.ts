import { setTimeout as sleep } from "node:timers/promises";
import type { Delivery } from "../brokers/broker.ts";
import { messageOf } from "../errors.ts";
import { createLog } from "../log.ts";
import { LogBudget } from "../log-budget.ts";
import { inflated, readBody } from "../messages/body.ts";
import { changesInTransit } from "../messages/headers.ts";
import { type Message, Refusal } from "../messages/message.ts";
import { fromWire } from "../serialization/values.ts";
import { Gate, type Passed } from "../signing/gate.ts";
import type { Ledger } from "../signing/ledger.ts";
import { Reject } from "../tasks/errors.ts";
import { runInScope } from "../tasks/running.ts";
import type { Connections } from "./connections.ts";
import type { AppSettings } from "./settings.ts";

export interface ReceivedMessage {
  headers: Record<string, unknown>;
  correlationId: string | undefined;
  replyTo: string | undefined;
  /** The name of the key that signed it, if it verified. */
  signedBy: string | undefined;
  /** These four are not signed. */
  exchange: string;
  routingKey: string;
  priority: number | undefined;
  redelivered: boolean;
}

/** The message is acknowledged when this resolves, and quarantined if it throws. */
export type MessageHandler = (body: unknown, message: ReceivedMessage) => unknown;

const MAX_LOSSES = 10;
/** Before a message that was given back is tried again. */
const PAUSE_MS = 1000;

/** Verifies plain messages, gives them to a handler, and settles them. */
export class PlainReceiver {
  readonly #settings: AppSettings;
  readonly #gate: Gate;
  readonly #guard: Ledger | undefined;
  readonly #handler: MessageHandler;
  #warnings: LogBudget | undefined;
  #keysFailing = false;

  /** Throws a ConfigError for signing settings that cannot work. */
  static async open(connections: Connections, handler: MessageHandler): Promise<PlainReceiver> {
    const { settings } = connections;
    const gate = new Gate(settings.signing, settings.acceptContent);
    return new PlainReceiver(settings, gate, await connections.replayGuard(gate.mode), handler);
  }

  private constructor(settings: AppSettings, gate: Gate, guard: Ledger | undefined, handler: MessageHandler) {
    this.#settings = settings;
    this.#gate = gate;
    this.#guard = guard;
    this.#handler = handler;
  }

  async receive(delivery: Delivery): Promise<void> {
    let passed = this.#verify(delivery);
    if (passed instanceof Refusal) return delivery.quarantine(passed);
    const guarded = passed.proof?.nonce === undefined ? undefined : passed.proof;
    try {
      if (guarded && (await this.#guard?.completed([guarded]))?.[0]) {
        // Its consumer may have died between the completion and the acknowledgement, which is nobody's attack.
        if (delivery.history.lost > 0) return delivery.ack();
        passed = this.#gate.object(new Refusal("replayed", "The same message has already completed"), passed.content);
      }
    } catch (error) {
      this.#warn({ reason: "unreachable", cause: messageOf(error) }, "the replay guard did not answer");
      await sleep(PAUSE_MS);
      return delivery.release();
    }
    if (passed instanceof Refusal) return delivery.quarantine(passed);
    const ending = await this.#handle(delivery, passed);
    if (ending instanceof Refusal) return delivery.quarantine(ending);
    if (ending === "again") return delivery.park(Date.now() + PAUSE_MS);
    if (guarded) {
      await this.#guard?.markCompleted(guarded, this.#settings.signing.maxAgeMs).catch((error) => {
        this.#warn({ reason: "unreachable", cause: messageOf(error) }, "the replay guard missed a message");
      });
    }
    return delivery.ack();
  }

  reloadKeys(): void {
    try {
      this.#gate.keyring?.reload();
      this.#keysFailing = false;
    } catch (error) {
      if (!this.#keysFailing) createLog("error").error({ cause: messageOf(error) }, "trusted keys not reloaded");
      this.#keysFailing = true;
    }
  }

  #verify({ message, queue, history }: Delivery): Passed<Message> | Refusal {
    if (history.lost >= MAX_LOSSES) {
      return new Refusal("poison", `Its consumer vanished ${history.lost} times while holding it`);
    }
    const opened = message instanceof Refusal ? message : this.#gate.open(message, "message");
    if (opened instanceof Refusal || !opened.proof) return opened;
    const objection = opened.proof.key.allows("queues", queue)
      ? this.#gate.tooOld(opened.proof)
      : new Refusal("not_permitted", `The key ${opened.proof.key.name} may not use the queue ${queue}`);
    return objection ? this.#gate.object(objection, opened.content) : opened;
  }

  async #handle(delivery: Delivery, passed: Passed<Message>): Promise<"done" | "again" | Refusal> {
    const { queue, route, history } = delivery;
    const { content, proof, objection } = passed;
    if (objection) {
      this.#warn({ queue, reason: objection.reason, detail: objection.detail }, "enforce would refuse this message");
    }
    const body = readContent(content, this.#settings.acceptContent);
    if (body instanceof Refusal) return body;
    const { headers, correlationId, replyTo, priority } = content;
    const shown = Object.fromEntries(Object.entries(headers).filter(([name]) => !changesInTransit(name)));
    const about = { correlationId, replyTo, priority, signedBy: proof?.key.name, redelivered: history.lost > 0 };
    const message = { headers: fromWire(shown) as Record<string, unknown>, ...about, ...route };
    try {
      await runInScope({ seal: proof?.seal ?? "none", task: undefined }, () => this.#handler(body.value, message));
      return "done";
    } catch (error) {
      if (error instanceof Reject && error.requeue) return "again";
      return new Refusal("rejected", `Its handler threw: ${messageOf(error)}`);
    }
  }

  #warn(...line: Parameters<LogBudget["warn"]>): void {
    this.#warnings ??= new LogBudget(createLog("warn"));
    this.#warnings.warn(...line);
  }
}

/** Kombu sends a string as text and bytes as they are, whatever the serializer, and always accepts both. */
function readContent(sent: Message, accept: string[]): { value: unknown } | Refusal {
  const isText = /^(text\/plain|application\/text)\b/.test(sent.contentType);
  if (!isText && sent.contentType !== "application/data") {
    const body = readBody(sent, accept);
    return body instanceof Refusal ? body : { value: fromWire(body.value) };
  }
  const message = inflated(sent);
  return message instanceof Refusal ? message : { value: isText ? message.body.toString() : message.body };
}
