import type { Message, Refusal, RefusalReason } from "../messages/message.ts";

export type ExchangeType = "direct" | "topic" | "fanout";

export interface Exchange {
  name: string;
  type: ExchangeType;
  /** Default true. */
  durable?: boolean | undefined;
}

/** Where a message goes. What it names is declared before first use, and again after a reconnect. */
export interface Route {
  /** Without one the anonymous exchange is used, and `routingKey` is a queue's name. */
  exchange?: Exchange | undefined;
  routingKey: string;
  /** A work queue to create if it is missing, and to bind to `exchange` by `routingKey`. */
  queue?: string | undefined;
}

export interface PublishOptions {
  /** Fail with an `unroutable` PublishError when no queue takes the message. */
  mandatory?: boolean | undefined;
  /** How long to wait for a connection, and then for the broker's confirm. */
  timeoutMs?: number | undefined;
}

/** What has happened to a message so far. It travels with the message, and is not signed. */
export interface History {
  /** Times that its holder vanished. */
  lost: number;
  /** Times that a process died while running nothing but this message. */
  deaths: number;
}

/**
 * A claimed message, which stays in the broker until one of the four verbs settles it. Each verb waits until it is
 * done or the message is lost, and does nothing once the message is lost or settled.
 */
export interface Delivery {
  /** The work queue that it was claimed from. */
  readonly queue: string;
  /** What the producer says of its route. Not signed, so for display only. */
  readonly route: { exchange: string; routingKey: string };
  readonly message: Message | Refusal;
  readonly history: History;
  /** True once the broker may have given the message to someone else. */
  readonly lost: boolean;
  /** Set by the holder; called when `lost` turns true. */
  onLost: (() => void) | undefined;
  /** RabbitMQ answers no acknowledgement. With `certain`, this waits until it has been read, or else `lost` is true. */
  ack(certain?: boolean): Promise<void>;
  /** Puts it back at the front of its queue, without counting a delivery. */
  release(): Promise<void>;
  /** Leaves it in the broker until `dueAt` (epoch milliseconds), optionally with a new history. */
  park(dueAt: number, history?: History): Promise<void>;
  quarantine(refusal: Refusal): Promise<void>;
}

/** How many unsettled messages a consumer may hold: `slots + readAhead`, across all its queues. */
export interface Window {
  slots: number;
  readAhead: number;
}

export interface ConsumeOptions {
  /** The node name, which the broker records as the holder. */
  node: string;
  queues: string[];
  window: Window;
  onDeliveries(deliveries: Delivery[]): void;
}

export interface Consumer {
  /** True while it is connected and able to claim. */
  readonly ready: boolean;
  readonly queues: readonly string[];
  setWindow(window: Window): void;
  /** Resolves once nothing more will arrive from a queue that was left out. What is held stays held. */
  setQueues(queues: string[]): Promise<void>;
  /** Gives back whatever is still held, and disconnects. */
  close(): Promise<void>;
}

/** A private, short-lived queue, for events, commands and replies. Its messages need no acknowledgement. */
export interface Subscription {
  /** Without one, only messages sent straight to `queue` arrive. */
  exchange?: Exchange | undefined;
  /** The binding key; a pattern on a topic exchange. */
  routingKey: string;
  queue: string;
  /** How long a message may wait in the queue. */
  messageTtlMs?: number | undefined;
  onMessage(message: Message): void;
}

/** Listens again by itself after a reconnect. What was sent in between is missed. */
export interface Listener {
  /** When the present connection began to listen (epoch milliseconds), or undefined while it is down. */
  readonly since: number | undefined;
  /** Resolves once it listens, and rejects with a ConnectionError if that takes too long. */
  listening(timeoutMs?: number): Promise<void>;
  close(): Promise<void>;
}

export interface QueueLoad {
  /** False when RabbitMQ has no such queue yet. Redis cannot tell. */
  exists: boolean;
  /** Messages that a free worker could claim now, at every priority, parked ones that are due included. */
  ready: number;
  /** An estimate of the part of `ready` whose ETA is over ten seconds away, which a worker will only park. */
  notDue?: number | undefined;
  /** Parked and not yet due. */
  scheduled: number;
  /** The part of `scheduled` that falls due within about ten seconds. */
  dueSoon: number;
  quarantined: number;
  /** Who holds messages under a lease. Undefined on RabbitMQ, which does not say. */
  holders: Holder[] | undefined;
}

export interface Holder {
  node: string;
  held: number;
  /** Its lease has run out, so `recover` will return what it holds. */
  expired: boolean;
}

export interface QuarantinedMessage {
  id: string;
  queue: string;
  reason: RefusalReason;
  detail: string;
  /** ISO 8601. */
  time: string;
  message: Message | Refusal;
  /** The original bytes: the envelope on Redis, and the body on RabbitMQ. */
  bytes: Buffer;
}

/** What to do with a quarantined message that is being looked at. `stop` keeps it and ends the visit. */
export type QuarantineVerdict = "keep" | "requeue" | "purge" | "stop";

/** A message that a Python worker took from Redis and has not acknowledged. Nothing says which worker. */
export interface UnackedMessage {
  tag: string;
  taskId: string | undefined;
  /** Past the visibility timeout, after which any Python worker would take it back. */
  overdue: boolean;
}

/** Redis and RabbitMQ behind one interface. Connections open on first use and reconnect for ever. */
export interface Broker {
  readonly kind: "redis" | "amqp";
  /** The URL without its password, safe to show. */
  readonly address: string;
  /** Resolves once the broker has the message. */
  publish(message: Message, route: Route, options?: PublishOptions): Promise<void>;
  /** Creates a work queue if it is missing and binds it. One that exists is used as it is. */
  declare(route: Route): Promise<void>;
  consume(options: ConsumeOptions): Consumer;
  listen(subscription: Subscription): Listener;
  /** Reads a queue's load and declares nothing. A failed reading rejects; it is never a load of zero. */
  measure(queue: string): Promise<QueueLoad>;
  /** Returns the messages of holders whose lease has run out, and says how many. RabbitMQ does that by itself. */
  recover(queue: string): Promise<number>;
  /** Moves what is parked, or held by a worker that is gone, to the plain queue, and says how many. */
  handBack(queue: string): Promise<number>;
  /** Redis: when the oldest ready task was signed or fell due (epoch milliseconds), by its own unverified word. */
  oldestReady?(queue: string): Promise<number | undefined>;
  /** RabbitMQ: when the first few messages are due, if that is after `time`. They come back marked as redelivered. */
  firstDueAfter?(queue: string, time: number): Promise<number | undefined>;
  /** Redis: this queue's entries in Kombu's `unacked` hash. */
  listUnacked?(queue: string): Promise<UnackedMessage[]>;
  /** Redis: puts those that are still there back at the front of the queue, as Kombu would, and says how many. */
  restoreUnacked?(queue: string, tags: string[]): Promise<number>;
  /** Shows `visit` each quarantined message, oldest first, and carries out its verdict. */
  visitQuarantine(queue: string, visit: (entry: QuarantinedMessage) => QuarantineVerdict): Promise<void>;
  close(): Promise<void>;
}
