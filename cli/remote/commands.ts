import { ConfigError } from "../../celery/errors.ts";
import type { WireObject } from "../../celery/serialization/wire.ts";
import { toMilliseconds } from "../../celery/settings/duration.ts";
import { suggestName } from "../../celery/settings/nearest-name.ts";

/** By Celery's name: its arguments, in the order of Celery's own command line, and what it does. */
type Commands = Record<string, [usage: string, summary: string]>;

export interface RemoteCommand {
  method: string;
  args: WireObject;
}

export const INSPECTIONS: Commands = {
  active: ["", "tasks that are running"],
  active_queues: ["", "the queues that each worker serves"],
  clock: ["", "the logical clock"],
  conf: ["", "settings, without secrets"],
  memsample: ["", "resident memory"],
  ping: ["", "whether each worker answers"],
  query_task: ["<ids...>", "these tasks, where a worker holds them"],
  registered: ["[taskinfoitems...]", "task names, with these options of theirs"],
  report: ["", "versions and settings, for a bug report"],
  reserved: ["", "tasks that are claimed and have not started"],
  revoked: ["", "the revoked ids that each worker has heard of"],
  scheduled: ["", "tasks that a Python worker holds until their ETA"],
  stats: ["", "counts, pool, broker and resource use"],
};

export const CONTROLS: Commands = {
  add_consumer: ["<queue> [exchange] [exchange_type] [routing_key]", "start to serve a queue"],
  autoscale: ["<max> [min]", "change a Python worker's autoscale range"],
  cancel_consumer: ["<queue>", "stop serving a queue"],
  disable_events: ["", "stop sending task events"],
  enable_events: ["", "send task events"],
  heartbeat: ["", "send a heartbeat event now"],
  pool_grow: ["[n]", "add slots"],
  pool_restart: ["", "restart a Python worker's pool"],
  pool_shrink: ["[n]", "remove slots"],
  rate_limit: ["<task_name> <rate_limit>", "limit starts, as in 10/m; 0 lifts the limit"],
  revoke: ["<task_id...>", "keep tasks from running"],
  revoke_by_stamped_headers: ["<headers...>", "revoke tasks by stamp, as in batch=7"],
  shutdown: ["", "finish running tasks, and exit"],
  terminate: ["<signal> <task_id...>", "revoke tasks, and stop those that run"],
  time_limit: ["<task_name> <soft> [hard]", "set time limits"],
};

export function helpFor(title: string, commands: Commands): string {
  const lines = Object.entries(commands).map(([name, [usage, summary]]) => {
    const call = `  ${name} ${usage}`;
    return call.length > 42 ? `${call}\n${" ".repeat(44)}${summary}` : call.padEnd(44) + summary;
  });
  return `\n${title}:\n${lines.join("\n")}\n`;
}

/** Binds the words of a command line to a command's arguments. */
export function readCommand(commands: Commands, name: string, words: string[]): RemoteCommand {
  const method = name.replaceAll("-", "_");
  const [usage] = Object.hasOwn(commands, method) ? (commands[method] ?? []) : [];
  if (usage === undefined) throw unknownCommand(commands, method);
  const wrongUsage = new ConfigError(usage ? `Write it as: ${method} ${usage}` : `${method} takes no arguments`);
  const args: WireObject = {};
  const left = [...words];
  for (const [, bracket, parameter = "", many] of usage.matchAll(/([<[])(\w+)(\.\.\.)?/g)) {
    if (left.length === 0 && bracket === "<") throw wrongUsage;
    if (left.length > 0) args[parameter] = many ? left.splice(0) : readWord(parameter, left.shift() ?? "");
  }
  if (left.length > 0) throw wrongUsage;
  return { method, args };
}

function readWord(parameter: string, word: string): string | number {
  if (parameter === "soft" || parameter === "hard") return toMilliseconds(word, `The ${parameter} limit`) / 1000;
  if (parameter === "signal" && !/^(SIG)?[A-Z]{3,6}\d?$/i.test(word)) {
    throw new ConfigError("terminate takes a signal before the ids, as in: terminate SIGTERM <task_id...>");
  }
  if (!["n", "max", "min"].includes(parameter)) return word;
  if (!/^\d{1,6}$/.test(word)) throw new ConfigError(`${parameter} must be a whole number, such as 2`);
  return Number(word);
}

function unknownCommand(commands: Commands, method: string): ConfigError {
  const [other, others] = commands === CONTROLS ? ["inspect", INSPECTIONS] : ["control", CONTROLS];
  const remedy = Object.hasOwn(others, method)
    ? `use: celery-pool ${other} ${method}`
    : suggestName(method, Object.keys(commands));
  return new ConfigError(`"${method}" is not known here; ${remedy}`);
}
