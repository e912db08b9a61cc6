import type { Channel } from "amqplib";
import { waitAtMost } from "../../connection/deadline.ts";
import type { Link } from "../../connection/link.ts";
import type { Logger, TransportOptions } from "../../connection/options.ts";
import type { ConsumeOptions, Consumer, Window } from "../broker.ts";
import { Custody } from "./custody.ts";
import { drainInto } from "./drain.ts";
import { checkQueueName, resumeQueue } from "./names.ts";
import type { Publisher } from "./publisher.ts";
import { closeChannel, type Dialling, type Session, sessionLink } from "./session.ts";
import { Topology } from "./topology.ts";

/** After this, closing the connection returns what is left, as a loss. */
const CLOSE_TIMEOUT_MS = 10_000;

interface Attachment {
  session: Session;
  channel: Channel;
  topology: Topology;
  custody: Custody;
}

export class AmqpConsumer implements Consumer {
  queues: readonly string[];

  readonly #link: Link<Session>;
  readonly #publisher: Publisher;
  readonly #transport: TransportOptions;
  readonly #log: Logger | undefined;
  readonly #options: ConsumeOptions;
  readonly #onClosed: () => void;
  /** Every queue that it has served, since what it gives back may be from any of them. */
  readonly #served = new Set<string>();
  #window: Window;
  #prepared: Attachment | undefined;
  #attachment: Attachment | undefined;
  #changing: Promise<unknown> = Promise.resolve();
  #closing: Promise<void> | undefined;

  constructor(
    dialling: Dialling,
    transport: TransportOptions,
    publisher: Publisher,
    options: ConsumeOptions,
    onClosed: () => void,
  ) {
    options.queues.forEach(checkQueueName);
    this.queues = [...new Set(options.queues)];
    this.#window = options.window;
    this.#options = options;
    this.#onClosed = onClosed;
    this.#publisher = publisher;
    this.#transport = transport;
    this.#log = dialling.context.log;
    this.#link = sessionLink(dialling, `consumer ${options.node}`);
    this.#link.observe({
      prepare: (session) => this.#prepare(session),
      up: () => {
        this.#attachment = this.#prepared;
        void this.#attachment?.custody.setQueues(this.queues);
        this.#attachment?.custody.setWindow(this.#window);
      },
      down: () => this.#detach(),
    });
    this.#link.start();
  }

  get ready(): boolean {
    return this.#attachment !== undefined && this.#closing === undefined;
  }

  setWindow(window: Window): void {
    this.#window = window;
    if (this.#closing === undefined) this.#attachment?.custody.setWindow(window);
  }

  setQueues(queues: string[]): Promise<void> {
    const change = this.#changing.then(() => this.#change([...new Set(queues)]));
    this.#changing = change.catch(() => {});
    return change;
  }

  close(): Promise<void> {
    this.#closing ??= this.#close().finally(this.#onClosed);
    return this.#closing;
  }

  async #prepare(session: Session): Promise<void> {
    const topology = new Topology(session, this.#transport);
    // As when `consumer_timeout` strikes. Everything is lost then, so it may as well start afresh.
    const channel = (await session.channel()).on("error", session.drop);
    for (let declared: readonly string[] = []; declared !== this.queues; ) {
      declared = this.queues;
      await this.#declare(topology, declared);
    }
    const custody = new Custody({
      session,
      channel,
      topology,
      publisher: this.#publisher,
      window: this.#window,
      log: this.#log,
      onDeliveries: (deliveries) => this.#options.onDeliveries(deliveries),
    });
    if (!session.ended) this.#prepared = { session, channel, topology, custody };
  }

  async #declare(topology: Topology, queues: readonly string[]): Promise<void> {
    await Promise.all(queues.map((queue) => topology.lanes(queue)));
    for (const queue of queues) this.#served.add(queue);
  }

  async #change(queues: string[]): Promise<void> {
    queues.forEach(checkQueueName);
    for (let seen: Attachment | undefined; this.#attachment && seen !== this.#attachment; ) {
      const attachment: Attachment = this.#attachment;
      seen = attachment;
      await this.#declare(attachment.topology, queues).catch((error) => {
        if (!attachment.session.ended) throw error;
      });
    }
    this.queues = queues;
    if (this.#closing === undefined) await this.#attachment?.custody.setQueues(queues);
  }

  #detach(): void {
    const attachment = this.#attachment;
    this.#attachment = undefined;
    attachment?.custody.lose();
  }

  async #close(): Promise<void> {
    if (this.#attachment) await waitAtMost(this.#leave(this.#attachment), CLOSE_TIMEOUT_MS);
    this.#detach();
    await this.#link.close();
  }

  async #leave({ session, channel, custody }: Attachment): Promise<void> {
    await custody.empty();
    // Only closing the channel makes sure that RabbitMQ has read the last acknowledgements.
    await closeChannel(channel);
    for (const queue of this.#served) {
      const resume = await session.errands.look(resumeQueue(queue));
      if (!resume || resume.messageCount === 0 || resume.consumerCount > 0 || this.#publisher.blocked) continue;
      // Workers that watch the queue and not its resume queue are Python's, and would never see what we gave back.
      const others = (await session.errands.look(queue))?.consumerCount ?? 0;
      if (others > 0) await drainInto(queue, resumeQueue(queue), session, this.#publisher);
    }
  }
}
