import { join } from "node:path";
import type { TestBroker } from "../support/brokers.ts";
import { startWorker } from "../support/cli.ts";
import { makeKeys } from "../support/keys.ts";
import type { Variables } from "../support/processes.ts";
import { type CeleryVersion, startPython, startPythonWorker } from "../support/python.ts";
import { tempDir, uniqueName } from "../support/scratch.ts";

const MODULES = { python: join(import.meta.dirname, "workflow_tasks.py"), ours: join(import.meta.dirname, "tasks.ts") };

interface FleetOptions {
  broker: TestBroker;
  signed: boolean;
  /** The same tasks in each language. */
  modules?: typeof MODULES;
  env?: Variables;
  /** The producer's Celery. The worker is always the latest. */
  version?: CeleryVersion;
  /** More settings for Python. */
  config?: Record<string, unknown>;
}

/** A Python worker and one of ours, each on its own queue, and a Python producer. Signed, each has its own key. */
export async function startFleet({ broker, signed, modules = MODULES, env, config, version }: FleetOptions) {
  const queues = { python: uniqueName("python"), ours: uniqueName("ours") };
  const keys = { producer: makeKeys(), python: makeKeys(), ours: makeKeys() };
  const trusted = tempDir(
    Object.fromEntries(Object.entries(keys).map(([name, key]) => [`${name}.pub`, key.publicPem])),
  );
  const variables = (role: keyof typeof keys) => ({
    ...broker.env,
    ...env,
    PYTHON_QUEUE: queues.python,
    OUR_QUEUE: queues.ours,
    ...(signed && { CELERY_POOL_SIGNING_KEY: keys[role].privateFile, CELERY_POOL_TRUSTED_KEYS: trusted }),
  });
  const python = { module: modules.python, config: { task_default_queue: queues.python, ...config } };
  const producer = startPython({ ...python, version, env: variables("producer") });
  const [ours] = await Promise.all([
    startWorker({ module: modules.ours, queues: [queues.ours], env: variables("ours"), args: ["-c", "16"] }),
    startPythonWorker({ ...python, queues: [queues.python], pool: "solo", env: variables("python") }),
  ]);
  const signing = signed ? { key: keys.producer.privateFile } : undefined;
  return { queues, producer, ours, appOptions: { broker: broker.url, backend: broker.backendUrl, signing } };
}
