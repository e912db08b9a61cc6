import type { Mailbox } from "../../celery/control/mailbox.ts";
import { asNumber, asObject, asText, type Wire, type WireObject } from "../../celery/serialization/wire.ts";
import { byHost, type HeartbeatBook } from "../loop/heartbeat-book.ts";

/** A question to whoever is there always takes this long, since nobody knows how many will answer. */
const ROLL_CALL_MS = 1500;
const REPLY_MS = 3000;
/** Two beats, and a little more. */
const ALIVE_MS = 5000;

/** The queues that a worker consumes, or why it has not said. */
export type Answer = string[] | "refused" | "silent";

/** The workers in someone else's pods, reached by Celery's remote control. */
export class RemoteWorkers {
  readonly #mailbox: Mailbox;
  readonly #heartbeats: HeartbeatBook;

  constructor(mailbox: Mailbox, heartbeats: HeartbeatBook) {
    this.#mailbox = mailbox;
    this.#heartbeats = heartbeats;
  }

  /** For each pod, its workers by node name: those that answer, and those that only send heartbeats. */
  async rollCall(pods: string[]): Promise<Map<string, Map<string, Answer>>> {
    const found = new Map(pods.map((pod) => [pod, new Map<string, Answer>()]));
    if (pods.length === 0) return found;
    const replies = await this.#consuming(`*@${commonStart(pods)}*`);
    for (const [pod, nodes] of found) {
      for (const node of this.#heartbeats.read(pod, Date.now()).keys()) nodes.set(node, "silent");
    }
    for (const [node, answer] of replies) byHost(found, node)?.set(node, answer);
    return found;
  }

  /** Every worker on the broker that answers or is heard, whoever runs it. */
  async everyone(): Promise<Map<string, Answer>> {
    const replies = await this.#consuming(undefined);
    const heard = this.#heartbeats.pythonNodes(Date.now() - ALIVE_MS);
    return new Map([...heard.map((node): [string, Answer] => [node, "silent"]), ...replies]);
  }

  /** How many tasks each node has in that state. One that does not say is left out. */
  async count(state: "scheduled" | "reserved" | "active", nodes: string[]): Promise<Map<string, number>> {
    const replies = await this.#ask(state, state === "active" ? { safe: true } : {}, nodes);
    return new Map(replies.flatMap(([node, tasks]) => (Array.isArray(tasks) ? [[node, tasks.length]] : [])));
  }

  /** How many tasks each node has started since it began. */
  async started(nodes: string[]): Promise<Map<string, number>> {
    const counts = new Map<string, number>();
    for (const [node, stats] of await this.#ask("stats", {}, nodes)) {
      const total = asObject(asObject(stats)?.total);
      if (total)
        counts.set(
          node,
          Object.values(total).reduce<number>((sum, one) => sum + Math.max(0, asNumber(one) ?? 0), 0),
        );
    }
    return counts;
  }

  /** Those of the tasks that one of the nodes holds, or undefined unless all of them say. */
  async holding(taskIds: string[], nodes: string[]): Promise<Set<string> | undefined> {
    const replies = (await this.#ask("query_task", { ids: taskIds }, nodes)).map(([, reply]) => asObject(reply));
    if (replies.length < nodes.length || replies.some((reply) => reply === undefined || "error" in reply))
      return undefined;
    return new Set(replies.flatMap((reply) => Object.keys(reply ?? {})));
  }

  /** Workers say yes before they act, so only a later roll call shows that it worked. */
  async tell(command: "cancel_consumer" | "add_consumer", queuesByNode: Iterable<[string, string[]]>): Promise<void> {
    const nodesByQueue = new Map<string, string[]>();
    for (const [node, queues] of queuesByNode) {
      for (const queue of queues) nodesByQueue.set(queue, [...(nodesByQueue.get(queue) ?? []), node]);
    }
    await Promise.all(
      [...nodesByQueue].map(([queue, destination]) => this.#mailbox.cast(command, { queue }, { destination })),
    );
  }

  async #consuming(pattern: string | undefined): Promise<Map<string, Answer>> {
    const replies = await this.#mailbox.request("active_queues", {}, { pattern, timeoutMs: ROLL_CALL_MS });
    const names = (queues: Wire[]): string[] => queues.flatMap((queue) => asText(asObject(queue)?.name) ?? []);
    return new Map([...replies].map(([node, reply]) => [node, Array.isArray(reply) ? names(reply) : "refused"]));
  }

  async #ask(method: string, args: WireObject, destination: string[]): Promise<[string, Wire][]> {
    // With no destination, a command would go to everyone.
    return destination.length === 0
      ? []
      : [...(await this.#mailbox.request(method, args, { destination, timeoutMs: REPLY_MS }))];
  }
}

function commonStart([first = "", ...others]: string[]): string {
  let length = first.length;
  while (!others.every((name) => name.startsWith(first.slice(0, length)))) length--;
  return first.slice(0, length);
}
