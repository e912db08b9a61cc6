import type { Broker, Listener } from "../../celery/brokers/broker.ts";
import { openBroker } from "../../celery/brokers/open.ts";
import type { ConnectionContext, ConnectionSettings } from "../../celery/connection/options.ts";
import { Mailbox } from "../../celery/control/mailbox.ts";
import { readHeartbeat } from "../../celery/events/heartbeat.ts";
import { listenToWorkerEvents } from "../../celery/events/receiver.ts";
import { HeartbeatBook } from "./heartbeat-book.ts";

/** One pool's share of a broker's connections. */
export interface BrokerLink {
  broker: Broker;
  heartbeats: HeartbeatBook;
  /** For unsigned commands. It listens for replies only once it is used. */
  mailbox: Mailbox;
  /** The connections close when their last user lets go. */
  release(): Promise<void>;
}

interface Shared extends Omit<BrokerLink, "release"> {
  listener: Listener;
  users: number;
}

/** Pools share connections only when every setting is the same, so none can ride on another's credentials. */
export class BrokerLinks {
  readonly #context: ConnectionContext;
  readonly #shared = new Map<string, Shared>();

  constructor(context: ConnectionContext = {}) {
    this.#context = context;
  }

  /** Throws a ConfigError for settings that could never connect. */
  acquire(settings: ConnectionSettings): BrokerLink {
    const key = JSON.stringify(settings);
    const shared = this.#shared.get(key) ?? this.#open(settings);
    this.#shared.set(key, shared);
    shared.users++;
    let released = false;
    return {
      broker: shared.broker,
      heartbeats: shared.heartbeats,
      mailbox: shared.mailbox,
      release: async () => {
        if (released) return;
        released = true;
        if (--shared.users === 0 && this.#shared.get(key) === shared) await this.#close(key, shared);
      },
    };
  }

  async close(): Promise<void> {
    await Promise.all([...this.#shared].map(([key, shared]) => this.#close(key, shared)));
  }

  #open(settings: ConnectionSettings): Shared {
    const broker = openBroker(settings, this.#context);
    const heartbeats = new HeartbeatBook();
    const listener = listenToWorkerEvents(broker, (event) => {
      const heartbeat = readHeartbeat(event);
      if (heartbeat) heartbeats.record(heartbeat, Date.now());
    });
    return { broker, heartbeats, mailbox: new Mailbox(broker), listener, users: 0 };
  }

  async #close(key: string, { listener, mailbox, broker }: Shared): Promise<void> {
    this.#shared.delete(key);
    await Promise.allSettled([listener.close(), mailbox.close(), broker.close()]);
  }
}
