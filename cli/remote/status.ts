import { asList, asNumber, asObject, asText } from "../../celery/serialization/wire.ts";
import { withClient } from "../connect.ts";
import { printJson, printTable } from "../output.ts";
import type { RemoteFlags } from "./flags.ts";
import { demandReplies, requestOptions } from "./send.ts";

/** A figure is null for a node that answers `ping` and nothing else, as Celery's beat does. */
export async function showStatus(flags: RemoteFlags): Promise<void> {
  const options = requestOptions(flags);
  const [pings, stats, served, active] = await withClient(flags, ({ connections: { mailbox } }) =>
    Promise.all([
      mailbox.request("ping", {}, options),
      mailbox.request("stats", {}, options),
      mailbox.request("active_queues", {}, options),
      mailbox.request("active", { safe: true }, options),
    ]),
  );
  const workers = [...pings.keys()].sort().map((node) => ({
    node,
    queues: asList(served.get(node))?.flatMap((queue) => asText(asObject(queue)?.name) ?? []) ?? null,
    running: asList(active.get(node))?.length ?? null,
    slots: asNumber(asObject(asObject(stats.get(node))?.pool)?.["max-concurrency"]) ?? null,
  }));
  if (flags.json) printJson(Object.fromEntries(workers.map(({ node, ...rest }) => [node, { ok: "pong", ...rest }])));
  else if (workers.length > 0) {
    printTable(
      ["NODE", "STATUS", "RUNNING", "SLOTS", "QUEUES"],
      workers.map(({ node, queues, running, slots }) => [
        node,
        "OK",
        running ?? "-",
        slots ?? "-",
        queues?.join(",") ?? "-",
      ]),
    );
  }
  demandReplies(pings, flags);
}
