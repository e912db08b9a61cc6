import { setTimeout as sleep } from "node:timers/promises";
import type { Message as Arrival } from "amqplib";
import { waitAtMost, within } from "../../connection/deadline.ts";
import type { Link } from "../../connection/link.ts";
import type { TransportOptions } from "../../connection/options.ts";
import { ConnectionError, EncodeError, PublishError } from "../../errors.ts";
import { copyOf, wrappedCopyOf } from "./copy.ts";
import type { Envelope } from "./envelope.ts";
import { codeOf, NOT_FOUND } from "./errands.ts";
import type { Note } from "./note.ts";
import { type Address, Outlet } from "./outlet.ts";
import { type Dialling, type Session, sessionLink } from "./session.ts";
import { Topology } from "./topology.ts";

export const DEFAULT_TIMEOUT_MS = 10_000;
const CLOSE_TIMEOUT_MS = 5000;
const RETRY_MS = 50;

/** Where a message goes, and what must exist first. */
export interface Destination {
  declare(topology: Topology, session: Session): Promise<void>;
  /** Asked at the last moment, since a delay shrinks while its queues are made. */
  address(): Address;
  /** `declare` makes a queue that takes the message, so if none does, that queue was deleted and is made again. */
  certain: boolean;
}

interface Sending {
  destination: Destination;
  send(outlet: Outlet, address: Address): Promise<boolean>;
  /** False once nobody waits for it any more, after which it must not leave. */
  wanted(): boolean;
  /** Resolves when the message before it has left, or never will. */
  turn?: Promise<void>;
}

/** Has a connection to itself, because RabbitMQ stops reading from one that publishes during an alarm. */
export class Publisher {
  readonly #link: Link<Session>;
  readonly #outlets = new WeakMap<Session, Outlet>();
  readonly #unfinished = new Set<Promise<unknown>>();
  #turn = Promise.resolve();

  constructor(dialling: Dialling, options: TransportOptions) {
    this.#link = sessionLink(dialling, "publisher");
    this.#link.observe({
      prepare: async (session) => {
        this.#outlets.set(session, new Outlet(session, new Topology(session, options), await session.confirmChannel()));
      },
    });
  }

  get blocked(): boolean {
    return this.#link.current?.blocked !== undefined;
  }

  /** Says whether a queue took it. Messages leave in the order given. Without an envelope it only declares. */
  publish(
    envelope: Envelope | undefined,
    destination: Destination,
    mandatory: boolean,
    timeoutMs = DEFAULT_TIMEOUT_MS,
  ): Promise<boolean> {
    let sent = false;
    let wanted = true;
    const turn = this.#turn;
    let next = (): void => {};
    this.#turn = new Promise((resolve) => {
      next = () => resolve(sent ? undefined : turn);
    });
    const send = (outlet: Outlet, address: Address): Promise<boolean> => {
      sent = true;
      next();
      return envelope ? outlet.send(address, envelope, mandatory || destination.certain) : Promise.resolve(true);
    };
    const delivering = this.#deliver({ destination, send, turn, wanted: () => wanted }, timeoutMs);
    const publishing = within(delivering, timeoutMs, () => this.#late(sent, timeoutMs));
    const finish = (): void => {
      wanted = false;
      next();
      this.#unfinished.delete(publishing);
    };
    this.#unfinished.add(publishing);
    publishing.then(finish, finish);
    return publishing;
  }

  /** Resolves once a queue has a copy, or it is no longer wanted. Waits for as long as that takes, lest it be doubled. */
  async copy(arrival: Arrival, note: Note | undefined, destination: Destination, wanted: () => boolean): Promise<void> {
    const send = (outlet: Outlet, address: Address): Promise<boolean> =>
      outlet.send(address, copyOf(arrival, note), true).catch((error) => {
        if (error instanceof EncodeError) return outlet.send(address, wrappedCopyOf(arrival, note), true);
        throw error;
      });
    if (!(await this.#deliver({ destination, send, wanted }, undefined)) && wanted()) {
      throw new PublishError("RabbitMQ has no queue for the copy of a message", "unroutable");
    }
  }

  async close(): Promise<void> {
    await waitAtMost(Promise.allSettled(this.#unfinished), CLOSE_TIMEOUT_MS);
    await this.#link.close();
  }

  async #deliver({ destination, send, wanted, turn }: Sending, timeoutMs: number | undefined): Promise<boolean> {
    let returns = 0;
    while (wanted()) {
      const session = await this.#link.get(timeoutMs);
      const outlet = this.#outlets.get(session) as Outlet;
      try {
        if (session.blocked === undefined) await destination.declare(outlet.topology, session);
      } catch (error) {
        if (!session.ended && codeOf(error) !== NOT_FOUND) throw error;
        await sleep(RETRY_MS);
        continue;
      }
      await turn;
      if (session.ended || session.blocked !== undefined) await sleep(RETRY_MS);
      else if (wanted()) {
        if (await send(outlet, destination.address())) return true;
        if (!destination.certain || ++returns > 1) return false;
        outlet.topology.forget();
      }
    }
    return false;
  }

  #late(sent: boolean, timeoutMs: number): Error {
    const session = this.#link.current;
    const alarm = session?.blocked && `it is ${session.blocked.slice(0, 100)} and has blocked publishing`;
    if (sent) {
      const text = `RabbitMQ did not confirm the message within ${timeoutMs} ms${alarm ? ` (${alarm})` : ""}`;
      return new PublishError(`${text}, so it may or may not have it`, "unknown");
    }
    if (alarm) return new PublishError(`RabbitMQ did not take the message: ${alarm}; clear its alarm`, "refused");
    return session ? new ConnectionError(`RabbitMQ did not answer within ${timeoutMs} ms`) : this.#link.failure();
  }
}
