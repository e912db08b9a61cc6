import { join } from "node:path";
import type { QuarantinedMessage } from "../../celery/brokers/broker.ts";
import { openBroker } from "../../celery/brokers/open.ts";
import { brokers, type TestBroker } from "../support/brokers.ts";
import { cleanUp } from "../support/cleanup.ts";
import { startWorker } from "../support/cli.ts";
import { makeKeys } from "../support/keys.ts";
import type { Variables } from "../support/processes.ts";
import { type CeleryVersion, type PythonWorkerOptions, startPython, startPythonWorker } from "../support/python.ts";
import { uniqueName } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";

export const FIXTURES = join(import.meta.dirname, "fixtures");
export type Language = "python" | "typescript";
export const LANGUAGES: Language[] = ["python", "typescript"];

/** Each language on each broker. */
export const EVERY_PAIR = brokers.flatMap((broker) =>
  LANGUAGES.map((language) => ({ language, broker, name: `a ${language} worker on ${broker.name}` })),
);
/** Each language once, for rules that no broker has a part in. */
export const EACH_LANGUAGE = EVERY_PAIR.filter(({ broker }) => broker.name === brokers[0]?.name);
/** Each language on a different broker, where the two have little to do with each other. */
export const CROSSED = EVERY_PAIR.filter(
  ({ language, broker }) => broker === brokers.at(language === "python" ? -1 : 0),
);

export const keys = { web: makeKeys("web"), worker: makeKeys("worker"), stranger: makeKeys("stranger") };
export const ENFORCING = {
  CELERY_POOL_TRUSTED_KEYS: keys.web.publicFile,
  CELERY_POOL_SIGNING_KEY: keys.worker.privateFile,
};

const senders = new Map<string, ReturnType<typeof startPython>>();

/**
 * Runs Python among the names of fixtures/sender.py, and the clients `web`, `stranger` and `unsigned`. A file's
 * concurrent tests share the process, and its names.
 */
export function senderOn(broker: TestBroker, version: CeleryVersion = "5.7") {
  let python = senders.get(broker.url + version);
  if (!python || python.process.exit) {
    python = startPython({ env: broker.env, module: join(FIXTURES, "sender.py"), version });
    const files = { web_key: keys.web.privateFile, stranger_key: keys.stranger.privateFile };
    // If this fails, so does the first call.
    python.run("web, stranger, unsigned = client(web_key), client(stranger_key), client()", files).catch(() => {});
    senders.set(broker.url + version, python);
  }
  return python.run;
}

export interface RigOptions {
  env?: Variables;
  queue?: string;
  otherQueues?: string[];
  /** Accept the hades formats. */
  hades?: boolean;
  python?: PythonWorkerOptions;
  args?: string[];
}

/** A worker on a queue of its own. Its `run` is the sender's, with `queue` and `worker` set. */
export async function startRig(language: Language, broker: TestBroker, options: RigOptions = {}) {
  const { queue = uniqueName(), python, args = [] } = options;
  const queues = [queue, ...(options.otherQueues ?? [])];
  const hostname = `${uniqueName(language)}@test`;
  const env = { ...broker.env, ...(options.env ?? ENFORCING) };
  const accept = options.hades ? ["json", "ed25519", "ed25519.armored"] : ["json"];
  const send = senderOn(broker, python?.version);
  const worker =
    language === "python"
      ? await startPythonWorker({
          ...{ module: join(FIXTURES, "signing_tasks.py"), env, queues, hostname, ...python },
          config: { accept_content: accept, task_default_queue: queue, ...python?.config },
        })
      : await startWorker({
          ...{ module: join(FIXTURES, "tasks.ts"), env: { ...env, DEFAULT_QUEUE: queue }, queues },
          args: ["-n", hostname, "--accept-content", accept.join(","), ...args],
        });
  const ours = openBroker({ url: broker.url });
  cleanUp(() => ours.close());
  // biome-ignore lint/suspicious/noExplicitAny: tests reach into the value freely
  const run = <T = any>(code: string, names = {}) => send<T>(code, { queue, worker: hostname, ...names });

  const seen: QuarantinedMessage[] = [];
  let reading: Promise<unknown> = Promise.resolve();
  /** All that has been set aside so far. */
  async function quarantined(): Promise<QuarantinedMessage[]> {
    const visit = (entry: QuarantinedMessage) => {
      if (!seen.some(({ id }) => id === entry.id)) seen.push(entry);
      return "purge" as const;
    };
    const read = () => waitFor(() => ours.visitQuarantine(queue, visit).then(() => true));
    reading = reading.then(read, read);
    await reading;
    return seen;
  }

  /** Waits for the task with this id to be set aside, and gives the reason. */
  async function reasonFor(id: string) {
    const matches = ({ message }: QuarantinedMessage) => "headers" in message && message.correlationId === id;
    return (await waitFor(async () => (await quarantined()).find(matches), { what: `${id} in quarantine` })).reason;
  }

  return { queue, hostname, worker, broker: ours, run, quarantined, reasonFor };
}

export type Rig = Awaited<ReturnType<typeof startRig>>;
