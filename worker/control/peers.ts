import { setTimeout as sleep } from "node:timers/promises";
import type { Listener } from "../../celery/brokers/broker.ts";
import { Mailbox } from "../../celery/control/mailbox.ts";
import { listenToEvents } from "../../celery/events/receiver.ts";
import { asNumber, asObject, asText, type Wire } from "../../celery/serialization/wire.ts";
import type { WorkerParts } from "../parts.ts";
import type { Handler } from "./command.ts";
import type { Revoking } from "./revoking.ts";

/** A peer answers within milliseconds, so a worker that is alone loses no more than this. */
const FIRST_PEER_MS = 250;
const LOSING_MARGIN = 2 ** 32;

/** What Celery's workers expect of each other: mingle, which shares revoked ids, and gossip's election acks. */
export class Peers {
  readonly #parts: WorkerParts;
  readonly #revoking: Revoking;
  readonly #mailbox: Mailbox;
  #elections: Listener | undefined;

  constructor(parts: WorkerParts, revoking: Revoking) {
    this.#parts = parts;
    this.#revoking = revoking;
    this.#mailbox = new Mailbox(parts.client.broker);
  }

  readonly hello: Handler = ({ args, trusted }) => {
    const { settings, admission, events } = this.#parts;
    if (args.from_node === settings.node) return null;
    if (trusted && args.revoked) this.#revoking.merge(args.revoked);
    return { revoked: admission.revoked.ids, clock: ++events.clock };
  };

  // The winner sends a task that it took from unsigned events, which we will not do. But Celery crashes when it is the
  // only candidate, so we stand with a clock that loses: the lowest wins.
  readonly election: Handler = ({ args: { id = null, topic = null } }) => {
    const { events } = this.#parts;
    events.send("worker-elect", { id, topic, action: null, cver: 1, clock: events.clock + LOSING_MARGIN });
    return null;
  };

  /** Resolves when the worker may start to claim. */
  async start(): Promise<void> {
    const { client, events, gate } = this.#parts;
    // An election ends only when every node that sends heartbeats has acknowledged it.
    this.#elections = listenToEvents(client.broker, "worker.elect", ({ type, id }) => {
      if (type === "worker-elect" && (asText(id)?.length ?? 0) <= 1024) events.send("worker-elect-ack", { id });
    });
    // Replies are not signed, so there is nothing in them that an enforcing worker could use.
    if (!gate.obeysUnsignedCommands) return;
    const firstPeer = new Promise<void>((resolve) => void this.#mingle(resolve));
    // Without Redis, peers are the only ones who know what was revoked.
    if (!(await client.connections.ledger())) await Promise.race([firstPeer, sleep(FIRST_PEER_MS)]);
  }

  async listening(): Promise<void> {
    await this.#elections?.listening();
  }

  async close(): Promise<void> {
    await Promise.all([this.#elections?.close(), this.#mailbox.close()]);
  }

  async #mingle(onPeer: () => void): Promise<void> {
    const { settings, events } = this.#parts;
    const onReply = (node: string, value: Wire): void => {
      const reply = asObject(value);
      if (node === settings.node || !reply) return;
      events.observeClock(asNumber(reply.clock));
      try {
        this.#revoking.merge(reply.revoked);
        onPeer();
      } catch {
        // Whatever sent that is no Celery worker.
      }
    };
    // A broker that is down is reported by the connections that matter more.
    await this.#mailbox.request("hello", { from_node: settings.node, revoked: [] }, { onReply }).catch(() => {});
    await this.#mailbox.close();
  }
}
