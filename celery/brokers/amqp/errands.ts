import type { Channel, Replies } from "amqplib";

export const ACCESS_REFUSED = 403;
export const NOT_FOUND = 404;
export const PRECONDITION_FAILED = 406;
const MAX_CHANNELS = 8;

/** The reply code with which RabbitMQ refused a request. */
export function codeOf(error: unknown): number | undefined {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === "number" ? code : undefined;
}

/** A few channels for short requests. RabbitMQ refuses a request by closing its channel, so they carry nothing else. */
export class Errands {
  readonly #open: () => Promise<Channel>;
  readonly #idle: Channel[] = [];
  readonly #waiting: (() => void)[] = [];
  #running = 0;

  constructor(open: () => Promise<Channel>) {
    this.#open = open;
  }

  async run<T>(request: (channel: Channel) => Promise<T>): Promise<T> {
    if (this.#running < MAX_CHANNELS) this.#running++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      const channel = this.#idle.pop() ?? (await this.#open());
      const reply = await request(channel);
      this.#idle.push(channel);
      return reply;
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#running--;
    }
  }

  /** The reply, or undefined when RabbitMQ refuses with `code`. */
  async unless<T>(code: number, request: (channel: Channel) => Promise<T>): Promise<T | undefined> {
    try {
      return await this.run(request);
    } catch (error) {
      if (codeOf(error) === code) return undefined;
      throw error;
    }
  }

  /** A queue's counts, or undefined when it is missing. RabbitMQ logs each miss as an error. */
  look(queue: string): Promise<Replies.AssertQueue | undefined> {
    return this.unless(NOT_FOUND, (channel) => channel.checkQueue(queue));
  }
}
