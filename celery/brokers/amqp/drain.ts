import { setTimeout as sleep } from "node:timers/promises";
import type { Message as Arrival, Channel } from "amqplib";
import { within } from "../../connection/deadline.ts";
import { ConnectionError } from "../../errors.ts";
import type { QuarantineVerdict } from "../broker.ts";
import { toWorkQueue } from "./destinations.ts";
import type { Publisher } from "./publisher.ts";
import type { Session } from "./session.ts";

const BATCH = 200;
const BATCH_TIMEOUT_MS = 30_000;
const RETURN_BATCH = 16;
const RETURN_TIMEOUT_MS = 3000;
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
    const kept: Arrival["fields"][] = [];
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
          if (verdict === "keep" || verdict === "stop") kept.push(arrival.fields);
          if (verdict !== "requeue") continue;
          bytes += arrival.content.length;
          const move = requeue(arrival);
          // It is awaited below, perhaps after it has failed.
          move.catch(() => {});
          moves.push(move);
        }
        await within(Promise.all(moves), BATCH_TIMEOUT_MS, late);
      }
      await putBack(channel, source, kept);
      return moved;
    } finally {
      wanted = false;
    }
  });
}

// Closing the channel would do it too, but a quorum queue shuffles what comes back all at once, and takes its time.
async function putBack(channel: Channel, source: string, kept: Arrival["fields"][]): Promise<void> {
  const waiting = async (): Promise<number> => (await channel.checkQueue(source)).messageCount;
  const before = await waiting();
  for (const [at, fields] of kept.entries()) {
    if (at % RETURN_BATCH !== RETURN_BATCH - 1 && at !== kept.length - 1) continue;
    channel.nack({ fields } as Arrival, true, true);
    for (const deadline = Date.now() + RETURN_TIMEOUT_MS; (await waiting()) <= before + at; await sleep(2)) {
      // Someone else is taking from the queue.
      if (Date.now() > deadline) return;
    }
  }
}
