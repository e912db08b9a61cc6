import type { Channel } from "amqplib";
import { parseInstant } from "../../serialization/time.ts";

const SAMPLES = 5;

/**
 * The earliest ETA of the first few messages, if all of them are due after `after`. RabbitMQ shows a message only by
 * delivering it, and marks it as redelivered on its return, so the first one that is due sooner ends the look.
 */
export async function peekAtEtas(channel: Channel, queue: string, after: number): Promise<number | undefined> {
  const etas: number[] = [];
  while (etas.length < SAMPLES && etas.every((eta) => eta > after)) {
    const arrival = await channel.get(queue);
    if (!arrival) break;
    const eta: unknown = arrival.properties.headers?.eta;
    etas.push((typeof eta === "string" && parseInstant(eta)) || 0);
  }
  if (etas.length === 0) return undefined;
  channel.nackAll(true);
  const earliest = Math.min(...etas);
  return earliest > after ? earliest : undefined;
}
