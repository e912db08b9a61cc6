import { Mailbox } from "../../celery/control/mailbox.ts";
import { ConfigError, messageOf } from "../../celery/errors.ts";
import type { Log } from "../../celery/log.ts";
import { decodeText } from "../../celery/settings/text-file.ts";
import { onlyKeyAmong, parseSigningKey } from "../../celery/signing/keys.ts";
import { Signer } from "../../celery/signing/signer.ts";
import { AdoptedObserver } from "../adoption/adopted-observer.ts";
import { RemoteWorkers } from "../adoption/remote-workers.ts";
import type { BrokerLinks } from "../loop/broker-links.ts";
import { BrokerObserver } from "../loop/broker-observer.ts";
import { blindObserver, type Observer } from "../loop/observer.ts";
import { connectionSettings, requireSecret, type Secrets, secretUses } from "../pool/connection.ts";
import { PoolProblem } from "../pool/problem.ts";
import type { PoolSpec } from "../pool/spec.ts";
import type { PoolEvents } from "./events.ts";

/** A pool's way to its broker, made anew whenever its settings or its Secrets change. */
export class PoolLink {
  observer: Observer = blindObserver("The pool's settings lead to no broker");
  workers: RemoteWorkers | undefined;
  /** What is wrong with the settings. Where earlier ones worked, they stay in use. */
  problem: PoolProblem | undefined;

  readonly #links: BrokerLinks;
  readonly #log: Log;
  readonly #events: PoolEvents;
  #settings = "";
  #close: () => Promise<unknown> = async () => {};

  constructor(links: BrokerLinks, log: Log, events: PoolEvents) {
    this.#links = links;
    this.#log = log;
    this.#events = events;
  }

  update(spec: PoolSpec, secrets: Secrets): void {
    try {
      this.#connect(spec, secrets);
      // The operator can do without the rest, but the pods cannot.
      if (spec.resultBackend) connectionSettings(spec.resultBackend, "spec.resultBackend", secrets);
      for (const { name, field } of secretUses(spec)) requireSecret(secrets, name, field);
      this.problem = undefined;
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      this.problem = error instanceof PoolProblem ? error : new PoolProblem("InvalidSettings", messageOf(error));
    }
  }

  async close(): Promise<void> {
    await this.#close();
  }

  #connect(spec: PoolSpec, secrets: Secrets): void {
    const settings = connectionSettings(spec.broker, "spec.broker", secrets);
    const key = commandKey(spec, secrets);
    const all = JSON.stringify([settings, spec.queues, key]);
    if (all === this.#settings) return;
    const signer =
      key === undefined ? undefined : new Signer(parseSigningKey(key, "the key in spec.signing.commandKeySecret"));
    const link = this.#links.acquire(settings);
    const signing = signer && new Mailbox(link.broker, { signer });
    void this.#close();
    this.#close = () => Promise.allSettled([signing?.close()]).then(link.release);
    this.#settings = all;
    this.workers = spec.targetRef && new RemoteWorkers(signing ?? link.mailbox, link.heartbeats);
    this.observer = this.workers
      ? new AdoptedObserver(link, spec.queues, this.workers, this.#log, (count, queue) =>
          this.#events.record(
            "Warning",
            "TasksRestored",
            `Returned to ${queue} what a dead worker held: ${count} unacknowledged.`,
          ),
        )
      : new BrokerObserver(link, spec.queues);
  }
}

function commandKey({ signing }: PoolSpec, secrets: Secrets): string | undefined {
  const name = signing?.commandKeySecret;
  if (name === undefined) return undefined;
  const data = requireSecret(secrets, name, "spec.signing.commandKeySecret");
  return decodeText(data[onlyKeyAmong(Object.keys(data), `Secret "${name}"`)] ?? Buffer.alloc(0));
}
