import type { RequestOptions } from "../../celery/control/mailbox.ts";
import { storeRevocations } from "../../celery/control/revocations.ts";
import { CeleryError } from "../../celery/errors.ts";
import { stringifyWire } from "../../celery/serialization/json.ts";
import { asList, asObject, asText, isWireObject, type Wire } from "../../celery/serialization/wire.ts";
import { toMilliseconds } from "../../celery/settings/duration.ts";
import { withClient } from "../connect.ts";
import { plain, printJson } from "../output.ts";
import type { RemoteCommand } from "./commands.ts";
import type { RemoteFlags } from "./flags.ts";

const STORED = "The revocation is stored for later ones.";
const STORED_UNSIGNED =
  "The revocation is stored unsigned, so workers that enforce signatures will ignore it; for those, set CELERY_POOL_SIGNING_KEY.";

export function requestOptions({ destination, timeout }: RemoteFlags): RequestOptions {
  return { destination, timeoutMs: toMilliseconds(timeout, "--timeout") };
}

/** Prints each reply. It fails if a worker refuses, if a named one is silent, or if nobody answers. */
export async function sendCommand({ method, args }: RemoteCommand, flags: RemoteFlags): Promise<void> {
  const options = requestOptions(flags);
  const { replies, stored, signed } = await withClient(flags, async ({ connections }) => {
    const ids = asList(args.task_id)?.map(String);
    const stored = ids !== undefined && (await storeRevocations(connections, ids));
    const signed = connections.commandSigner !== undefined;
    return { stored, signed, replies: await connections.mailbox.request(method, args, options) };
  });
  const sorted = [...replies].sort(([a], [b]) => a.localeCompare(b));
  if (flags.json) printJson(Object.fromEntries(sorted));
  else for (const [node, reply] of sorted) console.log(`${plain(node)}:${describe(reply)}`);
  const refusing = sorted.filter(([, reply]) => asObject(reply)?.error !== undefined).map(([node]) => node);
  if (refusing.length > 0) throw new CeleryError(`${refusing.join(", ")} did not carry out ${method}`);
  // A worker answers `shutdown` only to refuse it.
  if (method === "shutdown")
    return console.error("Sent. Workers do not confirm a shutdown; `status` shows who is left.");
  if (stored && replies.size === 0) return console.error(`No worker answered. ${signed ? STORED : STORED_UNSIGNED}`);
  demandReplies(replies, flags);
}

export function demandReplies(replies: ReadonlyMap<string, unknown>, { destination, timeout }: RemoteFlags): void {
  const silent = destination?.filter((node) => !replies.has(node)) ?? [];
  if (silent.length === 0 && replies.size > 0) return;
  const who = silent.length > 0 ? `${silent.join(", ")} did not answer` : "No worker answered";
  const seconds = toMilliseconds(timeout, "--timeout") / 1000;
  throw new CeleryError(`${who} within ${seconds} s; check that workers run on this broker, or raise --timeout`);
}

function describe(reply: Wire): string {
  const { ok, error } = asObject(reply) ?? {};
  if (reply === null) return " done";
  if (typeof reply === "object" && Object.keys(reply).length === 0) return " none";
  const said = error === undefined ? asText(ok ?? reply) : `error: ${asText(error) ?? stringifyWire(error)}`;
  const lines = (said?.trimEnd().split("\n") ?? outline(reply)).map(plain);
  return said !== undefined && lines.length === 1 ? ` ${lines[0]}` : lines.map((line) => `\n  ${line}`).join("");
}

/** One line for each value, indented as in YAML. */
function outline(wire: Wire): string[] {
  const nests = (value: Wire): boolean =>
    (Array.isArray(value) || isWireObject(value)) && Object.keys(value).length > 0;
  if (!nests(wire)) return [asText(wire) ?? stringifyWire(wire)];
  if (Array.isArray(wire)) return wire.flatMap((item) => outline(item).map((line, at) => (at ? "  " : "- ") + line));
  return Object.entries(asObject(wire) ?? {}).flatMap(([key, value = null]) =>
    nests(value) ? [`${key}:`, ...outline(value).map((line) => `  ${line}`)] : [`${key}: ${outline(value)[0]}`],
  );
}
