import type { Client } from "../client/client.ts";
import { asList, asObject, asText, isWireObject, type Wire, type WireObject } from "../serialization/wire.ts";
import { Mailbox } from "./mailbox.ts";

export interface QueueCounts {
  queue: string;
  ready: number;
  running: number;
  scheduled: number;
  quarantined: number;
}

/**
 * The counts of these queues; with none named, of the default one and those that workers serve. Running work is what
 * our leases hold on Redis, and what any other worker says it is running.
 */
export async function surveyQueues(client: Client, named: string[]): Promise<QueueCounts[]> {
  const { broker, settings } = client;
  // First, so that a broker which is down is reported once and soon.
  await broker.measure(named[0] ?? settings.defaultQueue);
  const mailbox = new Mailbox(broker, {});
  const [served, active] = await Promise.all([
    mailbox.request("active_queues", {}),
    mailbox.request("active", { safe: true }),
  ]).finally(() => mailbox.close());
  const queuesOf = (node: string): string[] => objectsIn(served.get(node)).flatMap(({ name }) => asText(name) ?? []);
  const names =
    named.length > 0 ? named : [...new Set([settings.defaultQueue, ...[...served.keys()].flatMap(queuesOf)])];
  const loads = await Promise.all(names.map((queue) => broker.measure(queue)));
  return loads.map(({ ready, scheduled, quarantined, holders = [] }, at) => {
    const queue = names[at] as string;
    let running = 0;
    // What a dead worker held is as good as back in the queue.
    for (const { held, expired } of holders) {
      if (expired) ready += held;
      else running += held;
    }
    for (const [node, tasks] of active) {
      if (holders.some((holder) => holder.node === node)) continue;
      const own = queuesOf(node);
      const from = objectsIn(tasks).map(({ delivery_info }) => asText(asObject(delivery_info)?.routing_key) ?? "");
      running += from.filter((key) => (own.includes(key) ? key : (own[0] ?? key)) === queue).length;
    }
    return { queue, ready, running, scheduled, quarantined };
  });
}

function objectsIn(wire: Wire | undefined): WireObject[] {
  return (asList(wire) ?? []).filter(isWireObject);
}
