import { randomUUID } from "node:crypto";
import type { Broker, Listener } from "../brokers/broker.ts";
import { messageWith } from "../messages/body.ts";
import type { Message } from "../messages/message.ts";
import { readNotice } from "../messages/notice.ts";
import { SERIALIZERS, type Serializer } from "../serialization/serializers.ts";
import { asObject, asText, type Wire, type WireObject } from "../serialization/wire.ts";
import type { Signer } from "../signing/signer.ts";
import { COMMAND_EXCHANGE, PIDBOX_TTL_MS, REPLY_EXCHANGE } from "./pidbox.ts";

export interface MailboxOptions {
  signer?: Pick<Signer, "seal"> | undefined;
  /** Workers read commands only in a format that they accept for tasks. Default JSON. */
  serializer?: Serializer | undefined;
}

export interface Addressees {
  /** Node names. Without any, every worker is meant. */
  destination?: readonly string[] | undefined;
  /** A glob that node names must fit, in place of `destination`. */
  pattern?: string | undefined;
}

export interface RequestOptions extends Addressees {
  /** How long to gather replies. Default 1000. */
  timeoutMs?: number | undefined;
  /** Stop at this many replies. Default: one for each destination. */
  limit?: number | undefined;
  /** Told of each reply as it comes. */
  onReply?: ((node: string, value: Wire) => void) | undefined;
}

const CONNECT_TIMEOUT_MS = 10_000;
const MAX_REPLIES = 10_000;

/** Sends Celery's remote-control commands, and gathers the replies. Replies are not signed. */
export class Mailbox {
  readonly #broker: Broker;
  readonly #options: MailboxOptions;
  readonly #id = randomUUID();
  /** By ticket. Undefined ends the wait. */
  readonly #requests = new Map<string, (reply: WireObject | undefined) => void>();
  #listener: Listener | undefined;

  constructor(broker: Broker, options: MailboxOptions = {}) {
    this.#broker = broker;
    this.#options = options;
  }

  /** Sends a command, and wants no reply. */
  cast(method: string, args: WireObject = {}, to: Addressees = {}): Promise<void> {
    return this.#publish(method, args, to, {});
  }

  /** The replies that came in time, by node name. Rejects only if the command could not be sent. */
  async request(method: string, args: WireObject = {}, options: RequestOptions = {}): Promise<Map<string, Wire>> {
    const { timeoutMs = 1000 } = options;
    const meant = new Set(options.destination);
    const limit = Math.min(options.limit ?? (meant.size || MAX_REPLIES), MAX_REPLIES);
    await this.#listen().listening(CONNECT_TIMEOUT_MS);
    const ticket = randomUUID();
    const replies = new Map<string, Wire>();
    const complete = new Promise<void>((resolve) => {
      this.#requests.set(ticket, (reply) => {
        for (const [node, value = null] of Object.entries(reply ?? {})) {
          if (replies.size >= limit || (meant.size > 0 && !meant.has(node))) continue;
          replies.set(node, value);
          options.onReply?.(node, value);
        }
        if (!reply || replies.size >= limit) resolve();
      });
    });
    let timer: NodeJS.Timeout | undefined;
    try {
      const replyTo = { exchange: REPLY_EXCHANGE.name, routing_key: this.#id };
      await this.#publish(method, args, options, { ticket, reply_to: replyTo });
      timer = setTimeout(() => this.#requests.get(ticket)?.(undefined), Math.min(timeoutMs, PIDBOX_TTL_MS));
      await complete;
      return replies;
    } finally {
      clearTimeout(timer);
      this.#requests.delete(ticket);
    }
  }

  /** Ends open requests with the replies that they have. The broker stays open. */
  async close(): Promise<void> {
    for (const request of this.#requests.values()) request(undefined);
    const listener = this.#listener;
    this.#listener = undefined;
    await listener?.close();
  }

  #listen(): Listener {
    this.#listener ??= this.#broker.listen({
      exchange: REPLY_EXCHANGE,
      routingKey: this.#id,
      queue: `${this.#id}.${REPLY_EXCHANGE.name}`,
      messageTtlMs: PIDBOX_TTL_MS,
      onMessage: (message) => {
        const request = this.#requests.get(asText(message.headers.ticket) ?? "");
        const reply = request && asObject(readNotice(message)?.value);
        if (reply) request(reply);
      },
    });
    return this.#listener;
  }

  async #publish(method: string, args: WireObject, to: Addressees, reply: WireObject): Promise<void> {
    const { signer, serializer = SERIALIZERS.json } = this.#options;
    const body: WireObject = {
      method,
      arguments: args,
      destination: to.destination?.length ? [...to.destination] : null,
      pattern: to.pattern ?? null,
      matcher: to.pattern === undefined ? null : "glob",
      ...reply,
    };
    const message: Message = { ...messageWith(body, serializer), headers: { clock: 1, expires: 0 }, deliveryMode: 1 };
    signer?.seal([message], "command", "header");
    await this.#broker.publish(
      message,
      { exchange: COMMAND_EXCHANGE, routingKey: "" },
      { timeoutMs: CONNECT_TIMEOUT_MS },
    );
  }
}
