import { setTimeout as sleep } from "node:timers/promises";
import type { Consumer } from "../celery/brokers/broker.ts";
import { bindingOf } from "../celery/client/routing.ts";
import { waitAtMost } from "../celery/connection/deadline.ts";
import { messageOf } from "../celery/errors.ts";
import type { MonitoringServer } from "../celery/monitoring/server.ts";
import { setLongTimeout } from "../celery/settings/long-timeout.ts";
import { VERSION } from "../celery/version.ts";
import { RemoteControl } from "./control/remote-control.ts";
import type { WorkerParts } from "./parts.ts";
import { Heartbeats } from "./report/heartbeats.ts";
import { warnAtStart } from "./report/start-warnings.ts";
import { isBuiltin } from "./workflow/builtin-names.ts";

/** How long each last step may wait for a broker that is down. What it still holds comes back by itself. */
const LAST_STEP_MS = 3000;

/** Takes a worker from starting through running and draining to stopped. */
export class Lifecycle {
  state: "starting" | "running" | "draining" | "aborting" | "stopped" = "starting";
  consumer: Consumer | undefined;
  readonly heartbeats: Heartbeats;
  readonly #parts: WorkerParts;
  readonly #control: RemoteControl;
  #wake: () => void = () => {};

  constructor(parts: WorkerParts) {
    const { events, slots, pipeline, reporter, admission } = parts;
    this.#parts = parts;
    this.heartbeats = new Heartbeats(events, () => {
      const { finished, busySeconds, parked } = reporter.totals;
      const now = { slots: slots.size, active: slots.active.length, held: pipeline.held, draining: admission.closed };
      return { ...now, finished, busySeconds, parked };
    });
    this.#control = new RemoteControl({
      parts,
      consumer: () => this.consumer,
      sendHeartbeat: () => this.heartbeats.send(),
      stop: (cause) => this.stop(cause),
    });
    pipeline.onIdle = () => {
      this.heartbeats.hurry();
      if (admission.closed) this.#wake();
    };
  }

  /** Resolves when the worker has stopped. */
  async run(): Promise<void> {
    const { settings, client, pipeline, window } = this.#parts;
    const app = client.settings;
    const queues =
      settings.queues.length > 0 ? settings.queues : [...new Set([app.defaultQueue, ...app.queues.keys()])];
    const port = settings.metricsPort;
    const server =
      port === undefined
        ? undefined
        : await (await import("./report/monitoring.ts")).monitor(this.#parts, port, queues, () => this.consumer);
    warnAtStart(this.#parts);
    await this.#control.start();
    if (this.state === "starting") {
      const onDeliveries = pipeline.take.bind(pipeline);
      const consumer = client.broker.consume({ node: settings.node, queues, window: window.current, onDeliveries });
      this.consumer = consumer;
      window.onChange = (changed) => consumer.setWindow(changed);
      await this.#becomeReady(consumer, server);
    }
    await this.#until(() => this.state !== "running");
    await this.#drain();
    await this.#close(server);
  }

  /** The first call drains, and the second aborts. */
  stop(cause: string): void {
    const { log, admission, slots, settings } = this.#parts;
    if (this.state === "draining") this.#abort(cause);
    if (this.state !== "starting" && this.state !== "running") return;
    this.state = "draining";
    admission.closed = true;
    log.info({ cause, running: slots.active.length, timeoutSeconds: settings.shutdownTimeoutMs / 1000 }, "draining");
    this.#wake();
  }

  async #becomeReady(consumer: Consumer, server: MonitoringServer | undefined): Promise<void> {
    const { settings, client, gate, log, profiles } = this.#parts;
    for (let pause = 2; !consumer.ready && this.state === "starting"; pause = Math.min(100, pause * 1.2)) {
      await sleep(pause);
    }
    const listening = this.state === "starting" ? waitAtMost(this.#control.listening(), LAST_STEP_MS) : undefined;
    await Promise.all([listening, ...consumer.queues.map((queue) => this.#bind(queue))]);
    if (this.state !== "starting") return;
    this.state = "running";
    this.heartbeats.start();
    const { node, concurrency, pool } = settings;
    const tasks = [...profiles.keys()].filter((name) => !isBuiltin(name));
    const where = { broker: client.broker.address, backend: client.backend?.address, metricsPort: server?.port };
    const how = { queues: consumer.queues, concurrency, pool, signing: gate.mode };
    log.info({ node, pid: process.pid, version: VERSION, ...how, ...where, tasks }, "ready");
  }

  // Celery's own producers bind what they use, and others expect the worker to have done so.
  async #bind(queue: string): Promise<void> {
    const { client, log } = this.#parts;
    const declared = client.broker.declare(bindingOf(queue, client.settings)).catch((error) => {
      if (this.state === "stopped") return;
      log.warn({ queue, cause: messageOf(error) }, "the queue could not be bound to its exchange");
    });
    if (this.state === "starting") await waitAtMost(declared, LAST_STEP_MS);
  }

  async #drain(): Promise<void> {
    const { settings, slots, pipeline } = this.#parts;
    const cancel = setLongTimeout(() => this.#abort("the shutdown timeout"), settings.shutdownTimeoutMs);
    const stopping = this.consumer?.setQueues([]);
    slots.withdraw({ kind: "return" });
    if (stopping) await waitAtMost(stopping, LAST_STEP_MS);
    await this.#until(() => pipeline.held === 0 || this.state === "aborting");
    cancel();
    await waitAtMost(
      this.#until(() => pipeline.held === 0),
      LAST_STEP_MS,
    );
  }

  #abort(cause: string): void {
    const { log, slots, outages } = this.#parts;
    this.state = "aborting";
    outages.abandoned = true;
    log.warn({ cause, running: slots.active.length }, "aborting; unfinished tasks go back to their queues");
    for (const run of slots.runs.reverse()) run.giveUp({ kind: "shutdown" }, { kind: "return" });
    this.#wake();
  }

  async #close(server: MonitoringServer | undefined): Promise<void> {
    const { client, events, slots, log } = this.#parts;
    this.state = "stopped";
    this.heartbeats.stop();
    const disconnect = Promise.all([this.consumer?.close(), events.flush(), this.#control.close()]).then(() =>
      client.connections.close(),
    );
    await Promise.all([waitAtMost(disconnect, LAST_STEP_MS), slots.pools.main.close(), slots.pools.isolation.close()]);
    await server?.close();
    log.info("stopped");
  }

  async #until(condition: () => boolean): Promise<void> {
    while (!condition()) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }
}
