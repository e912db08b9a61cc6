import { join } from "node:path";
import { Celery, type CeleryOptions } from "../../celery/index.ts";
import { brokers, type TestBroker } from "../support/brokers.ts";
import { cleanUp } from "../support/cleanup.ts";
import { type CliProcess, startWorker } from "../support/cli.ts";
import { makeKeys } from "../support/keys.ts";
import type { Variables } from "../support/processes.ts";
import { type PythonOptions, startPython } from "../support/python.ts";
import { uniqueName } from "../support/scratch.ts";

export const TASK_MODULE = join(import.meta.dirname, "app.ts");

/** Each broker, signed and unsigned. */
export const setups = brokers.flatMap((broker) =>
  [true, false].map((signed) => ({ broker, signed, name: `${broker.name}, ${signed ? "signed" : "unsigned"}` })),
);

/** Each broker once, one signed and one not, for what is slow to start. */
export const crossSetups = setups.filter(({ broker, signed }) => signed === (broker.name === "rabbitmq"));

const used = new Set<TestBroker>();

interface WorkerChoices {
  args?: string[];
  env?: Variables;
  options?: CeleryOptions;
  queues?: string[];
}

/** An empty database or virtual host, and ways to start producers and workers on it that share one key, or none. */
export async function newSystem({ broker: shared, signed }: { broker: TestBroker; signed: boolean }) {
  // A virtual host is slow to make, so the file's own is used first.
  const broker = used.has(shared) ? await shared.isolated() : shared;
  used.add(shared);
  const keys = makeKeys();
  const producerEnv = { ...broker.env, ...(signed && { CELERY_POOL_SIGNING_KEY: keys.privateFile }) };
  const workerEnv = { ...producerEnv, ...(signed && { CELERY_POOL_TRUSTED_KEYS: keys.publicFile }) };
  return {
    broker,
    signed,
    keys,
    /** For a client that also consumes. */
    signing: signed ? { key: keys.privateFile, trustedKeys: keys.publicFile } : {},
    producerEnv,
    workerEnv,
    python: (options: PythonOptions = {}) => startPython({ ...options, env: { ...producerEnv, ...options.env } }),
    client(options: CeleryOptions = {}) {
      const signing = signed ? { key: keys.privateFile } : {};
      const app = new Celery({ broker: broker.url, backend: broker.backendUrl, signing, ...options });
      cleanUp(() => app.close());
      return app;
    },
    async worker({ args = [], env, options = {}, queues }: WorkerChoices = {}) {
      const node = `${uniqueName("node")}@test`;
      const worker = await startWorker({
        module: TASK_MODULE,
        queues,
        args: ["-n", node, "-c", "16", ...args],
        env: { ...workerEnv, TEST_APP_OPTIONS: JSON.stringify(options), ...env },
      });
      return Object.assign(worker, { node });
    },
  };
}

export type System = Awaited<ReturnType<typeof newSystem>>;
export type Worker = Awaited<ReturnType<System["worker"]>>;

/** What the cases of one setup share. */
export interface Running {
  system: System;
  worker: Worker;
  python: ReturnType<System["python"]>;
  app: Celery;
}

/** The steps that a task has noted in the worker's log. */
export function notesOf(worker: CliProcess, id: string): string[] {
  return worker.logs.filter((line) => line.msg === "noted" && line.id === id).map((line) => line.step);
}
