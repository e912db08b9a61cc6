import { CeleryError, messageOf } from "../../celery/errors.ts";
import type { Log } from "../../celery/log.ts";
import { stringifyWire } from "../../celery/serialization/json.ts";
import type { TaskHost } from "../../celery/tasks/context.ts";
import type { Execution } from "../../celery/tasks/execution.ts";
import type { Outcome } from "../../celery/tasks/job.ts";
import type { Registry } from "../../celery/tasks/registry.ts";
import { TransitMap } from "../../celery/transit-map.ts";
import type { FromRunner, Order, ToRunner } from "./protocol.ts";
import type { ResultShelf } from "./result-shelf.ts";
import type { Tickets } from "./tickets.ts";

interface RunnerOptions {
  registry: Registry;
  node: string;
  slots: number;
  /** A child process shares no memory. */
  tickets?: Tickets;
  shelf?: ResultShelf;
  log(): Log;
  send(message: FromRunner): void;
}

const SLOW_MS = 0.5;

/** Runs handlers, on the main thread or in a child process. It knows nothing of brokers. */
export class Runner {
  readonly #options: RunnerOptions;
  readonly #running = new TransitMap<number, Execution | Order>();
  readonly #stateRequests = new Map<number, (error: string | undefined) => void>();
  #waiting: Order[] = [];
  #shelved: number[] = [];
  #slots: number;
  #scheduled = 0;
  #lastRequest = 0;

  constructor(options: RunnerOptions) {
    this.#options = options;
    this.#slots = options.slots;
  }

  receive(message: ToRunner): void {
    if (message.type === "orders") this.#waiting = this.#waiting.concat(message.orders);
    else if (message.type === "resize") this.#slots = message.slots;
    else if (message.type === "stored") this.#stateRequests.get(message.request)?.(message.error);
    else if (message.type === "go" || message.type === "stop") {
      const found = this.#running.get(message.serial);
      if (found && "stop" in found) {
        if (message.type === "stop") found.stop(message.cause);
      } else if (found && message.type === "go") this.#run(found);
      else if (found) this.#end(found, { kind: "ignore" }, 0);
    }
    this.#schedule();
  }

  // Each start gets a turn of its own, so that a task which ends at once is on record before the next can block.
  #schedule(): void {
    while (this.#scheduled < Math.min(this.#waiting.length, this.#slots - this.#running.size)) {
      this.#scheduled++;
      setImmediate(this.#startNext);
    }
  }

  readonly #startNext = (): void => {
    this.#scheduled--;
    const order = this.#running.size < this.#slots ? this.#waiting.shift() : undefined;
    if (!order) return;
    if (this.#options.tickets?.start(order.ticket, order.serial) === false) {
      // It was taken back meanwhile.
      this.#schedule();
      return;
    }
    if (order.start !== "silently") this.#options.send({ type: "started", serial: order.serial });
    if (order.start === "ask") this.#running.set(order.serial, order);
    else this.#run(order);
  };

  #run(order: Order): void {
    const { serial, task, text } = order;
    const { registry, node, log } = this.#options;
    const host: TaskHost = {
      hostname: node,
      log,
      storeState: (state, meta) => this.#store(serial, state, stringifyWire(meta)),
    };
    const began = performance.now();
    try {
      const execution = registry.prepare(task, text, host);
      this.#running.set(serial, execution);
      void execution.start(registry.middleware, (outcome) => this.#end(order, outcome, performance.now() - began));
    } catch (cause) {
      const error = { type: "Error", args: JSON.stringify([messageOf(cause)]), traceback: null };
      this.#end(order, { kind: "failure", error, expected: false }, 0);
    }
  }

  #end({ serial, ticket, start }: Order, outcome: Outcome, runMs: number): void {
    const { shelf, send } = this.#options;
    this.#running.delete(serial);
    const plain = outcome.kind === "success" && start === "silently" && !outcome.children && !outcome.trace;
    if (!plain || !shelf?.put(ticket, serial, outcome.result, runMs)) send({ type: "ended", serial, outcome, runMs });
    else if (this.#shelved.push(serial) === 1) setImmediate(this.#announceShelved);
    // Tasks that compute would keep the others' results waiting for the whole turn.
    if (runMs > SLOW_MS && this.#scheduled > 0) this.#announceShelved();
    this.#schedule();
  }

  readonly #announceShelved = (): void => {
    if (this.#shelved.length > 0) this.#options.send({ type: "shelved", serials: this.#shelved });
    this.#shelved = [];
  };

  #store(serial: number, state: string, meta: string): Promise<void> {
    const request = ++this.#lastRequest;
    this.#options.send({ type: "state", serial, request, state, meta });
    return new Promise((resolve, reject) => {
      this.#stateRequests.set(request, (error) => {
        this.#stateRequests.delete(request);
        if (error === undefined) resolve();
        else reject(new CeleryError(error));
      });
    });
  }
}
