import { createHash } from "node:crypto";
import { RedisScript } from "../../connection/redis.ts";
import { messageOf } from "../../errors.ts";
import type { Listener, Route } from "../broker.ts";
import { type Binding, bindWorkQueue } from "./bindings.ts";
import { RedisListener } from "./listener.ts";
import type { Server } from "./server.ts";

// Every worker of the queue hears the broadcast, and only the first may copy it.
const COPY_ONCE = new RedisScript(`
if redis.call('SET', KEYS[1], '', 'NX', 'EX', 60) then redis.call('LPUSH', KEYS[2], ARGV[1]) end
`);

/** The bindings of work queues. A Redis that restarts may have forgotten them, so each new connection writes them. */
export class Declarations {
  readonly #server: Server;
  readonly #bindings = new Map<string, Binding>();
  readonly #relays = new Map<string, Listener>();

  constructor(server: Server) {
    this.#server = server;
    server.link.observe({
      prepare: async (redis) => {
        // One that Redis refuses has been reported to whoever declared it, and must not keep the connection down.
        await Promise.allSettled([...this.#bindings.values()].map((each) => bindWorkQueue(redis, server.keys, each)));
      },
    });
  }

  /** A list needs no declaring, so a queue on the anonymous exchange is left alone. */
  async declare({ exchange, routingKey, queue }: Route): Promise<void> {
    if (!exchange?.name || queue === undefined) return;
    const server = this.#server;
    const binding = { exchange, routingKey, queue };
    this.#bindings.set(JSON.stringify([exchange.name, routingKey, queue]), binding);
    const id = JSON.stringify([exchange.name, queue]);
    if (exchange.type === "fanout" && !this.#relays.has(id) && !server.link.closed) {
      this.#relays.set(id, relayBroadcasts(server, binding));
    }
    await server.request("bind a queue", (redis) => bindWorkQueue(redis, server.keys, binding));
    await this.#relays.get(id)?.listening();
  }

  async close(): Promise<void> {
    await Promise.all([...this.#relays.values()].map((relay) => relay.close()));
  }
}

/** Kombu's fanout stores nothing. This copies what it hears into a work queue, where it is claimed like any message. */
function relayBroadcasts(server: Server, binding: Binding): Listener {
  const { keys, log } = server;
  const { queue } = binding;
  return new RedisListener(server, { ...binding, routingKey: "" }, (bytes) => {
    const mark = keys.relayed(queue, createHash("sha256").update(bytes).digest("base64url"));
    server
      .request("store a broadcast", (redis) => COPY_ONCE.run(redis, [mark, keys.list(queue, 0)], [bytes]))
      .catch((error: unknown) => log?.error({ queue, cause: messageOf(error) }, "a broadcast could not be stored"));
  });
}
