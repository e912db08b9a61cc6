import type { Message as Arrival, ConfirmChannel } from "amqplib";
import { EncodeError, messageOf, PublishError } from "../../errors.ts";
import type { Envelope } from "./envelope.ts";
import { ACCESS_REFUSED, codeOf } from "./errands.ts";
import type { Session } from "./session.ts";
import type { Topology } from "./topology.ts";

export interface Address {
  exchange: string;
  routingKey: string;
}

export const queueAddress = (queue: string): Address => ({ exchange: "", routingKey: queue });

interface Unconfirmed {
  address: Address;
  envelope: Envelope;
  returned: boolean;
}

/** The confirming channel of one connection. It takes the connection with it when it closes. */
export class Outlet {
  readonly session: Session;
  readonly topology: Topology;
  readonly #channel: ConfirmChannel;
  readonly #mandatory = new Set<Unconfirmed>();
  #failure: unknown;

  constructor(session: Session, topology: Topology, channel: ConfirmChannel) {
    this.session = session;
    this.topology = topology;
    this.#channel = channel;
    channel.on("return", (arrival) => this.#markReturned(arrival));
    channel.on("error", (error) => {
      this.#failure = error;
      session.drop(error);
    });
  }

  /** Says whether a queue took it, which is known only if it is mandatory. An EncodeError means that none ever will. */
  send(address: Address, envelope: Envelope, mandatory: boolean): Promise<boolean> {
    return new Promise((resolve, reject) => {
      const unconfirmed = { address, envelope, returned: false };
      const confirmed = (error: unknown): void => {
        this.#mandatory.delete(unconfirmed);
        if (error) reject(this.#blame(unconfirmed) ?? this.#explain(error));
        else resolve(!unconfirmed.returned);
      };
      try {
        envelope.options.mandatory = mandatory;
        this.#channel.publish(address.exchange, address.routingKey, envelope.content, envelope.options, confirmed);
        if (mandatory) this.#mandatory.add(unconfirmed);
      } catch (error) {
        if (!(error instanceof RangeError || error instanceof TypeError)) return reject(this.#explain(error));
        const remedy = "headers may take 64 KiB in all, so move large values to the arguments";
        reject(new EncodeError(`The message does not fit AMQP (${error.message}); ${remedy}`));
      }
    });
  }

  // A return does not say which publish it answers. Messages that are alike in all this can stand for each other.
  #markReturned({ fields, properties, content }: Arrival): void {
    for (const unconfirmed of this.#mandatory) {
      const { address, envelope } = unconfirmed;
      if (address.exchange !== fields.exchange || address.routingKey !== fields.routingKey) continue;
      if (envelope.options.correlationId !== properties.correlationId || !envelope.content.equals(content)) continue;
      unconfirmed.returned = true;
      this.#mandatory.delete(unconfirmed);
      return;
    }
  }

  /** RabbitMQ closes the channel over one message, and says only enough to tell which. */
  #blame({ address: { exchange }, envelope: { content } }: Unconfirmed): Error | undefined {
    const said = messageOf(this.#failure);
    const limit = Number(/message size \d+ is larger than (?:configured )?max size (\d+)/.exec(said)?.[1]);
    if (content.length > limit) {
      const remedy = "send less, or raise its max_message_size";
      return new EncodeError(`The message has ${content.length} bytes, and RabbitMQ takes ${limit}; ${remedy}`);
    }
    const name = exchange || "amq.default";
    if (codeOf(this.#failure) !== ACCESS_REFUSED || !said.includes(`exchange '${name}'`)) return undefined;
    return new PublishError(`RabbitMQ refused the message; give this user permission to write to ${name}`, "refused");
  }

  #explain(error: unknown): PublishError {
    if (messageOf(error) === "message nacked") {
      return new PublishError("RabbitMQ refused the message; its queue may be full or unavailable", "refused");
    }
    const cause = this.#failure === undefined ? "the connection was lost" : messageOf(this.#failure);
    return new PublishError(`RabbitMQ did not confirm the message (${cause}), so it may or may not have it`, "unknown");
  }
}
