import { randomBytes } from "node:crypto";
import type { Listener } from "../../celery/brokers/broker.ts";
import { COMMAND_EXCHANGE, PIDBOX_TTL_MS, REPLY_EXCHANGE } from "../../celery/control/pidbox.ts";
import { CeleryError, EncodeError, messageOf } from "../../celery/errors.ts";
import { messageWith } from "../../celery/messages/body.ts";
import type { Message } from "../../celery/messages/message.ts";
import { SERIALIZERS } from "../../celery/serialization/serializers.ts";
import type { Wire } from "../../celery/serialization/wire.ts";
import type { WorkerParts } from "../parts.ts";
import { adjustmentCommands } from "./adjustments.ts";
import type { Controlled, Handler } from "./command.ts";
import { type Command, CommandGate } from "./command-gate.ts";
import { inspectionCommands } from "./inspection.ts";
import { Peers } from "./peers.ts";
import { Revoking } from "./revoking.ts";

/** Besides inspection, Flower sends these without being asked. They only make the worker say more. */
const HARMLESS = ["hello", "heartbeat", "enable_events"];
// While this much waits for the broker, only verified commands are answered.
const MAX_REPLIES = 1000;
const MAX_REPLY_BYTES = 32 * 1024 * 1024;
const REPLY_TIMEOUT_MS = 5000;

/** Answers Celery's remote control. It runs beside the connections, so a task that blocks does not silence it. */
export class RemoteControl {
  readonly #parts: WorkerParts;
  readonly #gate: CommandGate;
  readonly #revoking: Revoking;
  readonly #peers: Peers;
  readonly #handlers: Map<string, Handler>;
  /** What needs no signature. */
  readonly #open: Set<string>;
  readonly #sending = { replies: 0, bytes: 0 };
  #listener: Listener | undefined;

  constructor(worker: Controlled) {
    const { parts } = worker;
    this.#parts = parts;
    this.#gate = new CommandGate(parts.gate, parts.settings.node, parts.client.settings.acceptContent);
    this.#revoking = new Revoking(parts);
    this.#peers = new Peers(parts, this.#revoking);
    const inspection = inspectionCommands(worker);
    const { hello, election } = this.#peers;
    const changes = { ...adjustmentCommands(worker), ...this.#revoking.commands, hello, election };
    this.#handlers = new Map(Object.entries({ ...inspection, ...changes }));
    this.#open = new Set([...Object.keys(inspection), ...HARMLESS]);
  }

  /** Resolves when the worker may start to claim. */
  start(): Promise<void> {
    const { client, settings } = this.#parts;
    this.#listener = client.broker.listen({
      exchange: COMMAND_EXCHANGE,
      routingKey: "",
      // With a part of its own, so that on RabbitMQ neither a namesake nor a dead connection can hold the name.
      queue: `${settings.node.slice(0, 50)}.${randomBytes(6).toString("hex")}.${COMMAND_EXCHANGE.name}`,
      messageTtlMs: PIDBOX_TTL_MS,
      onMessage: (message) => void this.#receive(message),
    });
    return this.#peers.start();
  }

  async listening(): Promise<void> {
    await Promise.all([this.#listener?.listening(), this.#peers.listening()]);
  }

  async close(): Promise<void> {
    await Promise.all([this.#listener?.close(), this.#peers.close(), this.#revoking.recorded()]);
  }

  async #receive(message: Message): Promise<void> {
    try {
      const command = this.#gate.open(message);
      if (!command) return;
      const { replies, bytes } = this.#sending;
      const swamped = !command.verified && (replies >= MAX_REPLIES || bytes >= MAX_REPLY_BYTES);
      if (swamped && command.reply && this.#open.has(command.method)) return;
      const value = await this.#obey(command);
      if (value !== undefined && !swamped) await this.#reply(command, value);
    } catch (error) {
      // No message may stop the worker.
      this.#parts.reporter.budget.warn({ reason: "failed", cause: messageOf(error) }, "a command was not answered");
    }
  }

  async #obey({ method, args, objection, verified, clock }: Command): Promise<Wire | undefined> {
    const { gate, reporter, events, log, client } = this.#parts;
    const handler = this.#handlers.get(method);
    if (!handler) return { error: `No such command: ${method.slice(0, 100)}` };
    const open = this.#open.has(method);
    const trusted = verified || gate.obeysUnsignedCommands;
    if (objection && !open && !client.settings.signing.allowUnsignedCommands) {
      reporter.objectedToCommand(method, objection, !trusted);
      if (!trusted) return { error: `Refused (${objection.reason}). ${objection.detail}` };
    }
    events.observeClock(clock);
    if (!open) log.info({ command: method, verified }, "command received");
    try {
      return await handler({ args, verified, trusted });
    } catch (error) {
      if (!(error instanceof CeleryError)) throw error;
      return { error: error.message };
    }
  }

  async #reply({ reply }: Command, value: Wire): Promise<void> {
    // The sender names the exchange, and must not be able to make a worker write to any other.
    if (reply?.exchange !== REPLY_EXCHANGE.name) return;
    const { client, settings, events } = this.#parts;
    const body = { [settings.node]: value };
    let message: Message;
    try {
      message = messageWith(body, reply.serializer);
    } catch (error) {
      if (!(error instanceof EncodeError)) throw error;
      message = messageWith(body, SERIALIZERS.json);
    }
    Object.assign(message, { headers: { ticket: reply.ticket, clock: ++events.clock }, deliveryMode: 1 });
    this.#sending.replies++;
    this.#sending.bytes += message.body.length;
    try {
      const route = { exchange: REPLY_EXCHANGE, routingKey: reply.routingKey };
      await client.broker.publish(message, route, { timeoutMs: REPLY_TIMEOUT_MS });
    } finally {
      this.#sending.replies--;
      this.#sending.bytes -= message.body.length;
    }
  }
}
