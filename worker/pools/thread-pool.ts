import type { MessagePort } from "node:worker_threads";
import type { Outcome, StopCause } from "../../celery/tasks/job.ts";
import { TransitMap } from "../../celery/transit-map.ts";
import type { FromRunner, Order, ToRunner } from "../execute/protocol.ts";
import type { ResultShelf } from "../execute/result-shelf.ts";
import { BEAT_MS, TICKETS, type Tickets } from "../execute/tickets.ts";
import { answerRunner, type Job, type Pool } from "./pool.ts";

const STUCK_ALONE_MS = 10_000;
const STUCK_IDLE_MS = 60_000;
const STUCK_AMONG_OTHERS_MS = 300_000;

/** The async pool: handlers share the main thread's event loop. This is its end on the connection thread. */
export class ThreadPool implements Pool {
  readonly pids = [process.pid];
  readonly #port: MessagePort;
  readonly #tickets: Tickets;
  readonly #shelf: ResultShelf;
  /** The tickets of jobs that were given up. Their handlers may still write to the shelf. */
  readonly #lent = new Map<number, number>();
  readonly #jobs = new TransitMap<number, Job>();
  readonly #freeTickets: number[] = [];
  #ticketsMade = 0;
  #unsent: Order[] = [];
  #lastGivenUpAt = 0;

  constructor(port: MessagePort, tickets: Tickets, shelf: ResultShelf) {
    this.#port = port;
    this.#tickets = tickets;
    this.#shelf = shelf;
    port.on("message", (message: FromRunner) => this.#receive(message));
  }

  /** How long the main thread has been unable to run a timer. */
  get lagMs(): number {
    return Math.max(0, Date.now() - this.#tickets.lastBeat - BEAT_MS);
  }

  /** A task may block for as long as its limits allow. Blocking on after it was given up, or with no task, is stuck. */
  get stuck(): boolean {
    const running = this.#jobs.values().some((job) => this.startedAt(job) !== undefined);
    if (this.#lastGivenUpAt <= this.#tickets.lastBeat) return !running && this.lagMs > STUCK_IDLE_MS;
    return Date.now() - this.#lastGivenUpAt > (running ? STUCK_AMONG_OTHERS_MS : STUCK_ALONE_MS);
  }

  add(job: Job): void {
    const { order } = job;
    order.ticket = this.#freeTickets.pop() ?? this.#ticketsMade++;
    if (order.ticket >= TICKETS) throw new RangeError("More tasks are held than there are tickets");
    this.#tickets.offer(order.ticket, order.serial);
    this.#jobs.set(order.serial, job);
    if (this.#unsent.push(order) === 1) queueMicrotask(() => this.#flush());
  }

  withdraw(job: Job): boolean {
    const withdrawn = this.#tickets.withdraw(job.order.ticket, job.order.serial);
    if (withdrawn) this.#forget(job);
    return withdrawn;
  }

  startedAt({ order }: Job): number | undefined {
    return this.#tickets.startedAt(order.ticket, order.serial);
  }

  pidOf(): number {
    return process.pid;
  }

  stop(job: Job, cause: StopCause): void {
    this.#send({ type: "stop", serial: job.order.serial, cause });
    if (cause.kind === "lost") return;
    this.#jobs.delete(job.order.serial);
    this.#lent.set(job.order.serial, job.order.ticket);
    if (this.#lastGivenUpAt <= this.#tickets.lastBeat) this.#lastGivenUpAt = Date.now();
  }

  resize(slots: number): void {
    this.#send({ type: "resize", slots });
  }

  /** Finds results that the task thread has been too busy to announce. */
  collect(): void {
    for (const { order } of this.#jobs.values()) this.#end(order.serial);
  }

  async close(): Promise<void> {}

  #flush(): void {
    this.#send({ type: "orders", orders: this.#unsent });
    this.#unsent = [];
  }

  readonly #send = (message: ToRunner): void => this.#port.postMessage(message);

  #receive(message: FromRunner): void {
    if (message.type === "shelved") for (const serial of message.serials) this.#end(serial);
    else if (message.type === "ended") this.#end(message.serial, message);
    else if (message.type !== "ready") answerRunner(message, this.#jobs.get(message.serial), this.#send);
  }

  /** Without `said`, the result is looked for on the shelf. */
  #end(serial: number, said?: { outcome: Outcome; runMs: number }): void {
    const job = this.#jobs.get(serial);
    if (!job) {
      const ticket = this.#lent.get(serial);
      if (ticket !== undefined && this.#lent.delete(serial)) this.#freeTickets.push(ticket);
      return;
    }
    const end = said ?? this.#shelf.take(job.order.ticket, serial);
    if (!end) return;
    const startedAt = this.startedAt(job) ?? Date.now();
    this.#forget(job);
    job.onEnd("outcome" in end ? end.outcome : { kind: "success", result: end.result }, end.runMs, startedAt);
  }

  #forget({ order }: Job): void {
    if (this.#jobs.delete(order.serial)) this.#freeTickets.push(order.ticket);
  }
}
