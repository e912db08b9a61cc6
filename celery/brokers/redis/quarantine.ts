import { createHash, randomUUID } from "node:crypto";
import { REFUSAL_REASONS, type Refusal } from "../../messages/message.ts";
import { asObject, asText, type WireObject } from "../../serialization/wire.ts";
import type { QuarantinedMessage, QuarantineVerdict } from "../broker.ts";
import { decodeEnvelopeBytes } from "./envelope.ts";
import { QueueScript } from "./lua.ts";
import type { Server } from "./server.ts";

const PAGE = 50;
const MAX_HEADER_BYTES = 8192;

/** The first line of an entry in `<queue>.quarantine`. The envelope follows it, byte for byte as it was sent. */
export function quarantineHeader({ reason, detail }: Refusal, step: number): string {
  return JSON.stringify({ v: 1, id: randomUUID(), reason, detail, time: new Date().toISOString(), step });
}

interface Removal {
  index: number;
  requeue: boolean;
  step: number;
  headerBytes: number;
}

// Entries are marked where they stand and then swept together, since each LREM searches from the start.
const REMOVE = new QueueScript(`
local queue, marked = queueAt(1), 0
startWriting(queue)
for number, removal in ipairs(plan.removals) do
  local entry, index = ARGV[2 + number], removal.index
  -- Someone else may be working through the list too.
  if redis.call('LINDEX', queue.quarantine, index) ~= entry then index = redis.call('LPOS', queue.quarantine, entry) end
  if index then
    local list = listOf(queue, removal.step)
    if removal.requeue and type(redis.pcall('LPUSH', list, string.sub(entry, removal.headerBytes + 1))) == 'table' then
      redis.call('LREM', queue.quarantine, 0, plan.mark)
      return redis.error_reply('ERR the key of the queue does not take messages')
    end
    redis.call('LSET', queue.quarantine, index, plan.mark)
    marked = marked + 1
  end
end
if marked > 0 then redis.call('LREM', queue.quarantine, marked, plan.mark) end
`);

export async function visitQuarantine(
  server: Server,
  queue: string,
  visit: (entry: QuarantinedMessage) => QuarantineVerdict,
): Promise<void> {
  const keys = server.keys.queue(queue);
  // What is requeued may come straight back, so stop at the count that there was.
  let left = await server.request("read the quarantine", (redis) => redis.llen(keys.quarantine));
  for (let start = 0; left > 0; ) {
    const end = start + Math.min(PAGE, left) - 1;
    const page = await server.request("read the quarantine", (redis) =>
      redis.lrangeBuffer(keys.quarantine, start, end),
    );
    left = page.length === 0 ? 0 : left - page.length;
    const removals: Removal[] = [];
    const entries: Buffer[] = [];
    for (const [offset, stored] of page.entries()) {
      const { entry, step } = readEntry(queue, stored);
      const verdict = visit(entry);
      if (verdict === "keep") continue;
      if (verdict === "stop") {
        left = 0;
        break;
      }
      const headerBytes = stored.length - entry.bytes.length;
      removals.push({ index: start + offset, requeue: verdict === "requeue", step, headerBytes });
      entries.push(stored);
    }
    start += page.length - removals.length;
    if (removals.length === 0) continue;
    const plan = { removals, mark: randomUUID() };
    await server.request("change the quarantine", (redis) => REMOVE.run(redis, server.keys, [keys], plan, entries));
  }
}

/** Whatever else someone has put in the list is shown whole, so that it can still be purged or requeued. */
function readEntry(queue: string, stored: Buffer): { entry: QuarantinedMessage; step: number } {
  const lineEnd = stored.subarray(0, MAX_HEADER_BYTES).indexOf("\n");
  const header = lineEnd < 0 ? undefined : readHeader(stored.toString("utf8", 0, lineEnd));
  const bytes = header ? stored.subarray(lineEnd + 1) : stored;
  const entry: QuarantinedMessage = {
    id: asText(header?.id) ?? createHash("sha256").update(stored).digest("hex").slice(0, 32),
    queue,
    reason: REFUSAL_REASONS.find((reason) => reason === header?.reason) ?? "undecodable",
    detail: asText(header?.detail) ?? "This entry was not written by celery-pool",
    time: asText(header?.time) ?? new Date(0).toISOString(),
    message: decodeEnvelopeBytes(bytes).message,
    bytes,
  };
  return { entry, step: /^\d$/.test(String(JSON.stringify(header?.step))) ? Number(header?.step) : 0 };
}

function readHeader(line: string): WireObject | undefined {
  try {
    const header = asObject(JSON.parse(line));
    return header?.v === 1 ? header : undefined;
  } catch {
    return undefined;
  }
}
