import type { Message as Arrival } from "amqplib";
import type { Link } from "../../connection/link.ts";
import type { ConnectionContext, ConnectionSettings } from "../../connection/options.ts";
import { resolveTarget } from "../../connection/target.ts";
import { DecodeError, PublishError } from "../../errors.ts";
import { type Message, Refusal } from "../../messages/message.ts";
import { readEnvelope, writeEnvelope } from "./envelope.ts";
import { PRECONDITION_FAILED } from "./errands.ts";
import { checkQueueName } from "./names.ts";
import { queueAddress } from "./outlet.ts";
import { type Destination, Publisher } from "./publisher.ts";
import { ask } from "./request.ts";
import { type Session, sessionLink } from "./session.ts";

const MAX_EXPIRES_MS = 2 ** 32 - 1;

/** The storage of Celery's old AMQP result backend, which gocelery still reads: a queue of states for each task. */
export class AmqpResultQueues {
  readonly #publisher: Publisher;
  readonly #reader: Link<Session>;
  /** A read takes the messages out for a moment, so those of one task share it. */
  readonly #reading = new Map<string, Promise<Message | undefined>>();

  constructor(settings: ConnectionSettings, context: ConnectionContext) {
    const purpose = "the result backend";
    const dialling = { target: resolveTarget(settings, context, purpose), context, purpose };
    this.#publisher = new Publisher(dialling, {});
    this.#reader = sessionLink(dialling, "results");
  }

  /** gocelery declares the queue too, and fails unless `expiresMs` is its own one day. Zero keeps it for ever. */
  async store(taskId: string, message: Message, expiresMs: number): Promise<void> {
    const queue = queueOf(taskId);
    const expires = expiresMs > 0 && expiresMs <= MAX_EXPIRES_MS ? Math.ceil(expiresMs) : undefined;
    const destination: Destination = {
      declare: async (_, { errands }) => {
        await errands.unless(PRECONDITION_FAILED, (channel) =>
          channel.assertQueue(queue, { durable: true, autoDelete: true, expires }),
        );
      },
      address: () => queueAddress(queue),
      certain: true,
    };
    if (!(await this.#publisher.publish(writeEnvelope(message), destination, true))) {
      throw new PublishError(`The result queue ${queue} was deleted as it was written to; try again`, "refused");
    }
  }

  /** The newest state, which stays in the queue. */
  async latest(taskId: string): Promise<Message | undefined> {
    const queue = queueOf(taskId);
    const reading =
      this.#reading.get(queue) ??
      ask(this.#reader, (session) => readNewest(session, queue)).finally(() => this.#reading.delete(queue));
    this.#reading.set(queue, reading);
    return reading;
  }

  async forget(taskId: string): Promise<void> {
    const queue = queueOf(taskId);
    await ask(this.#reader, ({ errands }) => errands.run((channel) => channel.deleteQueue(queue)));
  }

  async close(): Promise<void> {
    await Promise.all([this.#publisher.close(), this.#reader.close()]);
  }
}

function queueOf(taskId: string): string {
  const queue = taskId.replaceAll("-", "");
  checkQueueName(queue);
  return queue;
}

/** A task's id is its producer's choice and may name any queue, so nothing is ever acknowledged here. */
async function readNewest({ errands }: Session, queue: string): Promise<Message | undefined> {
  const count = (await errands.look(queue))?.messageCount ?? 0;
  if (count === 0) return undefined;
  const newest = await errands.run(async (channel) => {
    let last: Arrival | undefined;
    for (let taken = 0; taken < count; taken++) last = (await channel.get(queue)) || last;
    // Unlike a reject, this is answered, so the next reader finds them back in the queue.
    await channel.recover();
    return last;
  });
  const message = newest && readEnvelope(newest);
  if (message instanceof Refusal) throw new DecodeError(`Cannot read the result in ${queue}: ${message.detail}`);
  return message;
}
