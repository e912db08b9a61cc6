import { setTimeout as sleep } from "node:timers/promises";
import type { Message as Arrival, Channel } from "amqplib";
import { ConnectionError } from "../../errors.ts";
import type { QuarantineVerdict } from "../broker.ts";
import { within } from "./deadline.ts";
import { toWorkQueue } from "./destinations.ts";
import { DEFAULT_TIMEOUT_MS, type Publisher } from "./publisher.ts";
import type { Session } from "./session.ts";

const BATCH = 200;
const BATCH_BYTES = 16 * 1024 * 1024;

/**
 * Shows `judge` the messages that are in `source` now, oldest first, and says how many it sent to the work queue.
 * A message is removed only once its copy is confirmed.
 */
export async function drainInto(
  queue: string,
  source: string,
  session: Session,
  publisher: Publisher,
  judge: (arrival: Arrival) => QuarantineVerdict = () => "requeue",
): Promise<number> {
  let remaining = (await session.errands.look(source))?.messageCount ?? 0;
  if (remaining === 0) return 0;
  return session.borrow(async (channel) => {
    let moved = 0;
    let kept = 0;
    let wanted = true;
    const requeue = async (arrival: Arrival): Promise<void> => {
      await publisher.copy(arrival, undefined, toWorkQueue(queue), () => wanted && !session.ended);
      if (!wanted) return;
      channel.ack(arrival);
      moved++;
    };
    const late = (): Error => new ConnectionError("RabbitMQ is not taking messages; check its alarms and try again");
    try {
      while (remaining > 0) {
        const moves: Promise<unknown>[] = [];
        for (let bytes = 0; remaining > 0 && moves.length < BATCH && bytes < BATCH_BYTES; ) {
          const arrival = await channel.get(source);
          const verdict = arrival ? judge(arrival) : "stop";
          remaining = verdict === "stop" ? 0 : remaining - 1;
          if (!arrival) break;
          if (verdict === "purge") channel.ack(arrival);
          if (verdict === "keep" || verdict === "stop") kept++;
          if (verdict !== "requeue") continue;
          bytes += arrival.content.length;
          const move = requeue(arrival);
          // It is awaited below, perhaps after it has failed.
          move.catch(() => {});
          moves.push(move);
        }
        await within(Promise.all(moves), DEFAULT_TIMEOUT_MS, late);
      }
      if (kept > 0) await putBack(channel, source, kept);
      return moved;
    } finally {
      wanted = false;
    }
  });
}

// Closing the channel would do it too, but a quorum queue then shuffles them, and takes its time.
async function putBack(channel: Channel, source: string, kept: number): Promise<void> {
  channel.nackAll(true);
  for (let tries = 0; tries < 100 && (await channel.checkQueue(source)).messageCount < kept; tries++) await sleep(10);
}
