import { basename, dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { type CeleryVersion, ensurePython, pythonVariables } from "../../scripts/setup/python.ts";
import { TestProcess, type Variables } from "./processes.ts";
import { uniqueName } from "./scratch.ts";

export { CELERY_VERSIONS, type CeleryVersion } from "../../scripts/setup/python.ts";

const SUPPORT = join(import.meta.dirname, "python");

export interface PythonOptions {
  version?: CeleryVersion;
  /** CELERY_BROKER_URL and so on. With CELERY_POOL_SIGNING_KEY the app signs; with CELERY_POOL_TRUSTED_KEYS it verifies. */
  env?: Variables;
  /** The path of a module that has an `app`. The default is python/sample_tasks.py, which another module may import. */
  module?: string;
  /** Celery settings for the default app, such as `{ task_protocol: 1 }`. */
  config?: Record<string, unknown>;
}

function variables({ env, module, config = {} }: PythonOptions): Variables {
  return {
    ...pythonVariables(...(module ? [dirname(module)] : []), SUPPORT),
    C_FORCE_ROOT: "1",
    TEST_CELERY_CONFIG: JSON.stringify(config),
    ...env,
  };
}

const moduleName = ({ module }: PythonOptions) => basename(module ?? "sample_tasks", ".py");

/** Starts `python ARGS` with Celery and the add-on. Await `.finished()` for its exit code and output. */
export function spawnPython(args: string[], options: PythonOptions & { cwd?: string } = {}): TestProcess {
  return new TestProcess(ensurePython(options.version), args, { env: variables(options), cwd: options.cwd });
}

/** Starts `celery -A MODULE ARGS`, as in `["inspect", "ping"]` or `["flower"]`. */
export function spawnCelery(args: string[], options: PythonOptions & { cwd?: string } = {}): TestProcess {
  return spawnPython(["-m", "celery", "-A", moduleName(options), ...args], options);
}

export interface PythonWorkerOptions extends PythonOptions {
  queues?: string[];
  pool?: "solo" | "prefork" | "threads" | "gevent";
  concurrency?: number;
  hostname?: string;
  /** Mingle and gossip, which cost a second at start. */
  mingle?: boolean;
  args?: string[];
}

/** Starts Celery's own worker and waits until it consumes. */
export async function startPythonWorker(options: PythonWorkerOptions = {}) {
  const { queues = ["celery"], pool = "prefork", concurrency = 1, mingle, args = [] } = options;
  const hostname = options.hostname ?? `${uniqueName("python")}@test`;
  const flags = ["-l", "info", "-n", hostname, "-Q", queues.join(","), "-P", pool, "-c", String(concurrency)];
  if (!mingle) flags.push("--without-mingle", "--without-gossip");
  const worker = spawnCelery(["worker", ...flags, ...args], options);
  await worker.waitForOutput(" ready.");
  return Object.assign(worker, { hostname });
}

/** A Python exception. `type` is its class name. */
export class PythonError extends Error {
  readonly type: string;

  constructor({ type, message, traceback }: { type: string; message: string; traceback: string }) {
    super(`${type}: ${message}`, { cause: traceback });
    this.type = type;
  }
}

/** Starts a Python process that runs snippets, one at a time, among the module's names and Celery's canvas. */
export function startPython(options: PythonOptions = {}) {
  const process = spawnPython([join(SUPPORT, "evaluate.py"), moduleName(options)], options);
  const waiting: { resolve(value: never): void; reject(error: Error): void }[] = [];
  const ended = () => new Error(`Python ended. Its output:\n${process.stderr}`);
  createInterface({ input: process.child.stdout }).on("line", (line) => {
    const { value, error } = JSON.parse(line);
    if (error) waiting.shift()?.reject(new PythonError(error));
    else waiting.shift()?.resolve(value as never);
  });
  void process.exited.then(() => {
    for (const { reject } of waiting.splice(0)) reject(ended());
  });
  return {
    process,
    /** Runs `code` with `names` set, and gives its last expression as JSON (or else its repr). Names last between calls. */
    // biome-ignore lint/suspicious/noExplicitAny: tests reach into the value freely
    run<T = any>(code: string, names: Record<string, unknown> = {}): Promise<T> {
      if (process.exit) return Promise.reject(ended());
      process.child.stdin.write(`${JSON.stringify({ code, names })}\n`);
      return new Promise((resolve, reject) => waiting.push({ resolve, reject }));
    },
  };
}

export type Python = ReturnType<typeof startPython>;
