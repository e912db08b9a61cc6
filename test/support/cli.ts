import { join } from "node:path";
import { createInterface } from "node:readline";
import { ROOT } from "../../scripts/setup/paths.ts";
import { TestProcess, type Variables } from "./processes.ts";

export const CLI = join(ROOT, "dist/cli/main.js");

// biome-ignore lint/suspicious/noExplicitAny: tests reach into log lines freely
export type LogLine = Record<string, any>;

interface CliOptions {
  cwd?: string;
  /** Another Node to run it with. */
  node?: string;
}

/** A running `celery-pool` command. */
export class CliProcess extends TestProcess {
  /** The JSON lines that it has written to stdout. */
  readonly logs: LogLine[] = [];

  constructor(args: string[], env: Variables = {}, { cwd, node = process.execPath }: CliOptions = {}) {
    super(node, [CLI, ...args], { env, cwd });
    createInterface({ input: this.child.stdout }).on("line", (line) => {
      try {
        if (line.startsWith("{")) this.logs.push(JSON.parse(line));
      } catch {
        // Not every command prints JSON lines.
      }
    });
  }

  /** Waits for a log line, named by its `msg` or by a predicate. Earlier lines count too. */
  waitForLog(wanted: string | RegExp | ((line: LogLine) => unknown), timeoutMs?: number): Promise<LogLine> {
    const matches = (line: LogLine) => {
      if (typeof wanted === "function") return wanted(line);
      return typeof wanted === "string" ? line.msg === wanted : wanted.test(line.msg);
    };
    return this.until(`the log line ${wanted}`, () => this.logs.find(matches), timeoutMs);
  }
}

/** Runs `celery-pool ARGS` to its end. */
export function runCli(args: string[], env: Variables = {}, options: CliOptions = {}) {
  return new CliProcess(args, env, options).finished();
}

export interface WorkerOptions extends CliOptions {
  /** The path of the task module. */
  module: string;
  queues?: string[];
  env?: Variables;
  /** More flags, such as `["-c", "4"]`. */
  args?: string[];
}

/** Starts `celery-pool worker` and waits until it consumes. */
export async function startWorker({ module, queues, env, args = [], ...options }: WorkerOptions): Promise<CliProcess> {
  const worker = new CliProcess(["worker", module, ...(queues ? ["-Q", queues.join(",")] : []), ...args], env, options);
  await worker.waitForLog("ready");
  return worker;
}
