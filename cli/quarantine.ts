import { isUtf8 } from "node:buffer";
import type { QuarantinedMessage, QuarantineVerdict } from "../celery/brokers/broker.ts";
import { CeleryError, ConfigError } from "../celery/errors.ts";
import { inflated } from "../celery/messages/body.ts";
import { Refusal } from "../celery/messages/message.ts";
import { stringifyWire } from "../celery/serialization/json.ts";
import { asText, type WireObject } from "../celery/serialization/wire.ts";
import { withClient } from "./connect.ts";
import type { ConnectionFlags } from "./flags.ts";
import { plain, printJson, printTable } from "./output.ts";

export interface QuarantineFlags extends ConnectionFlags {
  queue?: string[];
  reason?: string;
  limit?: number;
  all?: boolean;
  raw?: boolean;
  json?: boolean;
}

const PROGRESS_EVERY = 10_000;

function visit(flags: QuarantineFlags, judge: (entry: QuarantinedMessage) => QuarantineVerdict): Promise<void> {
  let seen = 0;
  return withClient(flags, async ({ broker }) => {
    for (const queue of flags.queue ?? ["celery"]) {
      await broker.visitQuarantine(queue, (entry) => {
        if (++seen % PROGRESS_EVERY === 0) console.error(`${seen} messages read…`);
        return flags.reason === undefined || entry.reason === flags.reason ? judge(entry) : "keep";
      });
    }
  });
}

/** The task's name and id are only what the message claims. */
function summary({ id, queue, time, reason, detail, message }: QuarantinedMessage): Record<string, string | null> {
  const header = (name: string): string | null =>
    message instanceof Refusal ? null : (asText(message.headers[name])?.slice(0, 255) ?? null);
  return { id, queue, time, reason, detail, task: header("task"), taskId: header("id") };
}

export async function list(flags: QuarantineFlags): Promise<void> {
  const rows: ReturnType<typeof summary>[] = [];
  let more = false;
  await visit(flags, (entry) => {
    more = rows.length === flags.limit;
    if (!more) rows.push(summary(entry));
    return more ? "stop" : "keep";
  });
  if (more) console.error(`These are the first ${rows.length}; raise --limit to see more.`);
  if (flags.json) return printJson(rows);
  if (rows.length === 0)
    return console.log(`Nothing is quarantined from ${plain((flags.queue ?? ["celery"]).join(", "))}.`);
  const columns = ["id", "queue", "time", "reason", "task", "detail"];
  printTable(
    columns.map((column) => column.toUpperCase()),
    rows.map((row) => columns.map((column) => row[column] ?? "-")),
  );
}

export async function show(id: string, flags: QuarantineFlags): Promise<void> {
  refuseEmpty([id]);
  let found: QuarantinedMessage | undefined;
  await visit(flags, (entry) => {
    if (entry.id === id || summary(entry).taskId === id) found ??= entry;
    return found ? "stop" : "keep";
  });
  if (!found) throw notFound([id]);
  if (flags.raw) return void process.stdout.write(found.bytes);
  const fields: WireObject = { ...summary(found), ...contentOf(found) };
  if (flags.json) return printJson(fields);
  for (const [name, value] of Object.entries(fields)) {
    if (value !== null && value !== undefined) console.log(`${name}: ${plain(asText(value) ?? stringifyWire(value))}`);
  }
}

function contentOf({ message, bytes }: QuarantinedMessage): WireObject {
  const open = message instanceof Refusal ? message : inflated(message);
  const body = open instanceof Refusal ? bytes : open.body;
  return {
    ...(!(message instanceof Refusal) && { contentType: message.contentType, headers: message.headers }),
    ...(isUtf8(body) ? { body: body.toString() } : { bodyBase64: body.toString("base64") }),
  };
}

export async function change(verdict: "requeue" | "purge", ids: string[], flags: QuarantineFlags): Promise<void> {
  if (ids.length === 0 && !flags.all && !flags.reason) {
    throw new ConfigError(`Say which messages to ${verdict}: give their ids, --reason or --all`);
  }
  refuseEmpty(ids);
  const [wanted, missing] = [new Set(ids), new Set(ids)];
  let count = 0;
  await visit(flags, (entry) => {
    const names = [entry.id, summary(entry).taskId ?? ""].filter((name) => wanted.has(name));
    if (wanted.size > 0 && names.length === 0) return "keep";
    for (const name of names) missing.delete(name);
    count++;
    return verdict;
  });
  if (flags.json) printJson({ [`${verdict}d`]: count });
  else console.log(`${count} ${count === 1 ? "message" : "messages"} ${verdict}d.`);
  if (missing.size > 0) throw notFound([...missing]);
}

/** An empty id is what an unset shell variable leaves. */
function refuseEmpty(ids: string[]): void {
  if (ids.includes("")) throw new ConfigError("An id is empty; give one that `quarantine list` shows");
}

function notFound(ids: string[]): CeleryError {
  return new CeleryError(`No quarantined message has the id ${ids.join(", ")}; check -Q, and \`quarantine list\``);
}
