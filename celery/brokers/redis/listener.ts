import { waitAtMost } from "../../connection/deadline.ts";
import type { Link } from "../../connection/link.ts";
import type { Redis } from "../../connection/redis.ts";
import type { Listener, Subscription } from "../broker.ts";
import { BINDING_LIFE_MS, type Binding, bindPrivateQueue, unbind } from "./bindings.ts";
import { REQUEST_TIMEOUT_MS, type Server } from "./server.ts";

const BLOCK_SECONDS = 3;
const POP_AT_ONCE = 500;
const CLEAN_UP_TIMEOUT_MS = 1000;

type Source = Pick<Subscription, "exchange" | "routingKey" | "queue">;

/** As in Kombu, a fanout exchange is a pub/sub channel, and any other private queue is a list. */
export class RedisListener implements Listener {
  readonly #server: Server;
  readonly #link: Link<Redis>;
  readonly #onEnvelope: (bytes: Buffer) => void;
  readonly #lists: string[] = [];
  #binding: Binding | undefined;
  #refresher: NodeJS.Timeout | undefined;

  constructor(server: Server, { exchange, routingKey, queue }: Source, onEnvelope: (bytes: Buffer) => void) {
    this.#server = server;
    this.#link = server.newLink();
    this.#onEnvelope = onEnvelope;
    if (exchange?.type === "fanout") {
      this.#subscribe(server.keys.channelPatterns(exchange.name, routingKey));
    } else {
      this.#lists = server.keys.lists(queue);
      if (exchange?.name) this.#keepBound({ exchange, routingKey, queue });
      this.#link.observe({ up: (redis) => void this.#pop(redis) });
    }
    this.#link.start();
  }

  get since(): number | undefined {
    return this.#link.since;
  }

  async listening(timeoutMs = REQUEST_TIMEOUT_MS): Promise<void> {
    await this.#link.get(timeoutMs);
  }

  async close(): Promise<void> {
    const connected = this.#link.current !== undefined;
    clearInterval(this.#refresher);
    await this.#link.close();
    if (!connected || this.#lists.length === 0) return;
    const removal = this.#server.request("delete a private queue", (redis) =>
      Promise.all([this.#binding && unbind(redis, this.#server.keys, this.#binding), redis.del(this.#lists)]),
    );
    await waitAtMost(removal, CLEAN_UP_TIMEOUT_MS);
  }

  #subscribe(patterns: string[]): void {
    this.#link.observe({
      prepare: async (redis) => {
        redis.on("pmessageBuffer", (_pattern, _channel, bytes) => this.#deliver(bytes));
        await redis.psubscribe(...patterns);
      },
    });
  }

  #keepBound(binding: Binding): void {
    this.#binding = binding;
    const bind = async (redis: Redis): Promise<void> =>
      void (await bindPrivateQueue(redis, this.#server.keys, binding));
    this.#link.observe({ prepare: bind });
    // A refresh that fails has lost its connection, and the next one binds again.
    const refresh = (): void => void (this.#link.current && bind(this.#link.current).catch(() => {}));
    this.#refresher = setInterval(refresh, BINDING_LIFE_MS / 3);
  }

  async #pop(redis: Redis): Promise<void> {
    const drop = (error: unknown): null => {
      this.#link.drop(redis, error);
      return null;
    };
    while (redis === this.#link.current) {
      const first = await redis.brpopBuffer(this.#lists, BLOCK_SECONDS).catch(drop);
      if (first === null) continue;
      this.#deliver(first[1]);
      for (const bytes of (await redis.rpopBuffer(first[0], POP_AT_ONCE).catch(drop)) ?? []) this.#deliver(bytes);
    }
  }

  #deliver(bytes: Buffer): void {
    if (!this.#link.closed) this.#onEnvelope(bytes);
  }
}
