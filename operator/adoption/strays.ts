import type { Broker } from "../../celery/brokers/broker.ts";
import type { RemoteWorkers } from "./remote-workers.ts";

const MAX_IDS_IN_A_QUESTION = 5000;

/**
 * Returns to the queue what dead Python workers left in Redis's `unacked` hash, and says how many. Kombu leaves that to
 * the next worker, and a sleeping pool has none. An entry does not name its holder, so call this only while the pool
 * has no pod; `stillEmpty` is asked again at the last moment. Other workers on the broker are asked
 * whether it is theirs, and unless all of them answer, it waits for the visibility timeout.
 */
export async function restoreStrays(
  broker: Broker,
  workers: RemoteWorkers,
  queue: string,
  stillEmpty: () => boolean,
): Promise<number> {
  const entries = ((await broker.listUnacked?.(queue)) ?? []).slice(0, MAX_IDS_IN_A_QUESTION);
  if (entries.length === 0) return 0;
  const others = await workers.everyone();
  // A worker that serves the queue takes entries back by itself, and old ones do not own up to tasks with an ETA.
  if ([...others.values()].some((answer) => Array.isArray(answer) && answer.includes(queue))) return 0;
  const held = await workers.holding(
    entries.flatMap(({ taskId }) => taskId ?? []),
    [...others.keys()],
  );
  const strays = entries.filter(({ taskId, overdue }) => (held ? !held.has(taskId ?? "") : overdue));
  if (strays.length === 0 || !stillEmpty()) return 0;
  return (
    (await broker.restoreUnacked?.(
      queue,
      strays.map(({ tag }) => tag),
    )) ?? 0
  );
}
