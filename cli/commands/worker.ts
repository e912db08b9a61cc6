import { availableParallelism, hostname } from "node:os";
import { resolve } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import { ConfigError } from "../../celery/errors.ts";
import { parseLogLevel } from "../../celery/log.ts";
import { toMilliseconds } from "../../celery/settings/duration.ts";
import { findModule } from "../../worker/execute/find-module.ts";
import { MAX_CONCURRENCY, type WorkerSettings } from "../../worker/settings.ts";
import {
  type ConnectionFlags,
  example,
  metricsPortFromEnvironment,
  metricsPortOption,
  nameList,
  wholeNumber,
  withBrokerAndBackend,
} from "../flags.ts";

interface Flags extends ConnectionFlags {
  queues?: string[];
  concurrency?: number;
  hostname: string;
  taskEvents?: boolean;
  loglevel: string;
  pool: WorkerSettings["pool"];
  metricsPort?: number;
  shutdownTimeout: string;
  maxDeaths: number;
  maxTasksPerChild?: number;
  maxMemoryPerChild?: number;
  acceptContent?: string[];
  allowUnsignedCommands?: boolean;
  watch?: boolean;
}

const ASYNC_CONCURRENCY = 16;

export function register(program: Command): void {
  withBrokerAndBackend(program.command("worker"))
    .description("Run the tasks of a .ts or .js module that exports `app`")
    .argument("<module>", "the task module")
    .option("-Q, --queues <names>", "the queues to serve, joined by commas (default: celery)", nameList)
    .option(
      "-c, --concurrency <n>",
      `tasks at once (default: ${ASYNC_CONCURRENCY}, or one for each core with --pool processes)`,
      wholeNumber(1, MAX_CONCURRENCY),
    )
    .option("-n, --hostname <name>", "the node name; %h is the host, %n its first part, %d its domain", "celery@%h")
    .option("-E, --task-events", "send task events, for Flower and other monitors")
    .option("-l, --loglevel <level>", "debug, info, warning, error or critical", "info")
    .addOption(new Option("-P, --pool <kind>", "where tasks run").choices(["async", "processes"]).default("async"))
    .addOption(metricsPortOption())
    .option("--shutdown-timeout <duration>", "how long running tasks may take after SIGTERM", "1h")
    .option("--max-deaths <n>", "quarantine a task that has killed its process this often", wholeNumber(1, 100), 3)
    .option("--max-tasks-per-child <n>", "replace a child process after this many tasks", wholeNumber(1, 1e9))
    .option("--max-memory-per-child <size>", "replace a child process that has grown past this, such as 500MB", size)
    .option("--accept-content <formats>", "json, msgpack, yaml, ed25519, ed25519.armored (default: json)", nameList)
    .option("--allow-unsigned-commands", "obey commands that have no signature, such as Flower's")
    .option("--watch", "start again when a file beside the module changes")
    .addHelpText("after", example("worker tasks.ts -Q thumbnails -c 8 -b redis://localhost:6379/0"))
    .action(async (module: string, flags: Flags) => {
      const settings = settingsOf(module, flags);
      if (flags.watch) return (await import("../../worker/watch.ts")).watchWorker(settings);
      await (await import("../../worker/main.ts")).runWorker(settings);
    });
}

function settingsOf(module: string, flags: Flags): WorkerSettings {
  const { pool, maxTasksPerChild, maxMemoryPerChild } = flags;
  if (pool === "async" && (maxTasksPerChild || maxMemoryPerChild)) {
    throw new ConfigError("Only child processes can be replaced; add --pool processes");
  }
  const forApp = {
    broker: flags.broker,
    backend: flags.resultBackend,
    acceptContent: flags.acceptContent,
    "signing.allowUnsignedCommands": flags.allowUnsignedCommands,
  };
  return {
    module: findModule(resolve(module)),
    flags: Object.fromEntries(Object.entries(forApp).filter(([, value]) => value !== undefined)),
    node: nodeName(flags.hostname),
    queues: flags.queues ?? [],
    concurrency: flags.concurrency ?? (pool === "async" ? ASYNC_CONCURRENCY : availableParallelism()),
    pool,
    logLevel: parseLogLevel(flags.loglevel),
    taskEvents: flags.taskEvents ?? false,
    metricsPort: flags.metricsPort ?? metricsPortFromEnvironment(),
    shutdownTimeoutMs: toMilliseconds(flags.shutdownTimeout, "--shutdown-timeout"),
    maxDeaths: flags.maxDeaths,
    maxTasksPerChild,
    maxBytesPerChild: maxMemoryPerChild,
  };
}

/** As in Celery, a name without `@` is the host part. */
function nodeName(pattern: string): string {
  const [first = "", ...domain] = hostname().split(".");
  const parts: Record<string, string> = { h: hostname(), n: first, d: domain.join("."), "%": "%" };
  const expanded = pattern.replaceAll(/%([hnd%])/g, (_, letter: string) => parts[letter] ?? "");
  const [name, host] = expanded.includes("@") ? expanded.split(/@(.*)/) : ["", expanded];
  const node = `${name || "celery"}@${host || hostname()}`;
  if (Buffer.byteLength(node) > 200) throw new ConfigError("The node name is over the limit of 200 bytes; shorten -n");
  return node;
}

/** A bare number is in kilobytes, as in Celery. */
function size(text: string): number {
  const [, amount, unit = "k"] = /^(\d+(?:\.\d+)?) ?(?:([kmg])i?b?)?$/i.exec(text.trim()) ?? [];
  if (!Number(amount)) throw new InvalidArgumentError("Give a size such as 500MB.");
  return Number(amount) * 1024 ** ("kmg".indexOf(unit.toLowerCase()) + 1);
}
