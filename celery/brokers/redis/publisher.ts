import { waitAtMost } from "../../connection/deadline.ts";
import { isRefusal, type Redis } from "../../connection/redis.ts";
import { ConfigError, EncodeError, messageOf, PublishError } from "../../errors.ts";
import type { Message } from "../../messages/message.ts";
import type { PublishOptions, Route } from "../broker.ts";
import { bindWorkQueue, boundQueues } from "./bindings.ts";
import { Deferred } from "./deferred.ts";
import { describeExcess, encodeEnvelope, MAX_ENVELOPE_BYTES } from "./envelope.ts";
import { REQUEST_TIMEOUT_MS, type Server, writeTogether } from "./server.ts";

const DEFAULT_TIMEOUT_MS = 10_000;
const MAX_RUN_MESSAGES = 500;
const MAX_RUN_BYTES = 1024 * 1024;
const MAX_REMEMBERED_BINDINGS = 10_000;

/** Messages that were published one after another to the same place. They share a command, a timer and a promise. */
class Run extends Deferred {
  readonly route: Route;
  readonly step: number;
  readonly mandatory: boolean;
  readonly timeoutMs: number;
  readonly envelopes: string[] = [];
  bytes = 0;
  sent = false;
  timer: NodeJS.Timeout | undefined;

  constructor(route: Route, step: number, mandatory: boolean, timeoutMs: number) {
    super();
    this.route = route;
    this.step = step;
    this.mandatory = mandatory;
    this.timeoutMs = timeoutMs;
  }

  takes({ exchange, routingKey, queue }: Route, step: number, mandatory: boolean, timeoutMs: number): boolean {
    const own = this.route;
    return (
      this.envelopes.length < MAX_RUN_MESSAGES &&
      this.bytes < MAX_RUN_BYTES &&
      own.routingKey === routingKey &&
      own.queue === queue &&
      own.exchange?.name === exchange?.name &&
      own.exchange?.type === exchange?.type &&
      this.step === step &&
      this.mandatory === mandatory &&
      this.timeoutMs === timeoutMs
    );
  }
}

/** Sends what was published in one tick together, and in order. */
export class Publisher {
  readonly #server: Server;
  /** In the order of publishing, until their outcome is known. */
  readonly #unsent = new Set<Run>();
  readonly #unconfirmed = new Set<Run>();
  /** Bindings that were written on the present connection. */
  readonly #bound = new Set<string>();
  #open: Run | undefined;
  #flushing = false;

  constructor(server: Server) {
    this.#server = server;
    server.link.observe({ down: () => this.#bound.clear() });
  }

  publish(message: Message, route: Route, options: PublishOptions = {}): Promise<void> {
    const envelope = encodeEnvelope(message, route);
    if (envelope.length * 3 > MAX_ENVELOPE_BYTES && Buffer.byteLength(envelope) > MAX_ENVELOPE_BYTES) {
      throw new EncodeError(describeExcess(Buffer.byteLength(envelope)));
    }
    const { mandatory = false, timeoutMs = DEFAULT_TIMEOUT_MS } = options;
    const step = this.#server.keys.stepOf(message.priority);
    const run = this.#open?.takes(route, step, mandatory, timeoutMs)
      ? this.#open
      : this.#begin(new Run(route, step, mandatory, timeoutMs));
    run.envelopes.push(envelope);
    run.bytes += envelope.length;
    return run.promise;
  }

  /** Gives what has been published a moment to arrive. */
  async drain(): Promise<void> {
    const runs = [...this.#unsent, ...this.#unconfirmed];
    if (runs.length > 0) await waitAtMost(Promise.allSettled(runs.map((run) => run.promise)), REQUEST_TIMEOUT_MS);
  }

  #begin(run: Run): Run {
    if (this.#open === undefined) process.nextTick(() => void this.#flush());
    if (run.timeoutMs < 2 ** 31) run.timer = setTimeout(() => this.#expire(run), run.timeoutMs);
    this.#unsent.add(run);
    this.#open = run;
    return run;
  }

  async #flush(): Promise<void> {
    this.#open = undefined;
    if (this.#flushing) return;
    this.#flushing = true;
    while (this.#unsent.size > 0) {
      const redis = this.#server.link.current ?? (await this.#connection());
      if (redis === undefined) continue;
      this.#open = undefined;
      const runs = [...this.#unsent];
      const routed = runs.filter(({ route }) => route.exchange?.name);
      const tables = routed.length > 0 ? await this.#readBindings(redis, routed) : undefined;
      if (redis !== this.#server.link.current) continue;
      writeTogether(redis);
      for (const run of runs) if (this.#unsent.has(run)) void this.#send(redis, run, tables);
    }
    this.#flushing = false;
  }

  async #connection(): Promise<Redis | undefined> {
    const { link } = this.#server;
    try {
      // In short waits, to stop once every run has expired.
      return await link.get(1000);
    } catch (error) {
      for (const run of this.#unsent) {
        if (link.closed || (error instanceof ConfigError && run.timer)) this.#finish(run, error as Error);
      }
      return undefined;
    }
  }

  /** Declares what the runs name, and reads each exchange's bindings afresh, as Kombu does. */
  async #readBindings(redis: Redis, runs: Run[]): Promise<Map<string, string[]>> {
    const { keys, link } = this.#server;
    const tables = new Map<string, string[]>();
    const exchanges = new Set<string>();
    const commands: Promise<unknown>[] = [];
    if (this.#bound.size > MAX_REMEMBERED_BINDINGS) this.#bound.clear();
    writeTogether(redis);
    for (const { exchange, routingKey, queue } of runs.map((run) => run.route)) {
      if (exchange === undefined) continue;
      if (exchange.type !== "fanout") exchanges.add(exchange.name);
      const id = JSON.stringify([exchange.name, exchange.type, routingKey, queue]);
      if (queue === undefined || this.#bound.has(id)) continue;
      this.#bound.add(id);
      commands.push(bindWorkQueue(redis, keys, { exchange, routingKey, queue }));
    }
    for (const name of exchanges) {
      commands.push(redis.smembers(keys.bindings(name)).then((members) => tables.set(name, members)));
    }
    try {
      await Promise.all(commands);
    } catch (error) {
      this.#bound.clear();
      if (isRefusal(error) && redis === link.current) for (const run of runs) this.#finish(run, this.#failure(error));
      else link.drop(redis, error);
    }
    return tables;
  }

  async #send(redis: Redis, run: Run, tables: Map<string, string[]> | undefined): Promise<void> {
    this.#unsent.delete(run);
    this.#unconfirmed.add(run);
    run.sent = true;
    const { keys } = this.#server;
    const { exchange, routingKey, queue } = run.route;
    let commands: Promise<number>[];
    if (exchange?.name && exchange.type === "fanout") {
      commands = run.envelopes.map((envelope) => redis.publish(keys.channel(exchange.name, routingKey), envelope));
    } else {
      const bound = exchange?.name && boundQueues(keys, tables?.get(exchange.name) ?? [], exchange, routingKey);
      // The route's own queue counts as bound, even if someone has flushed the database since it was declared.
      const queues = bound ? new Set(queue === undefined ? bound : [...bound, queue]) : [routingKey];
      commands = [...queues].map((name) => redis.lpush(keys.list(name, run.step), ...run.envelopes));
    }
    try {
      const takers = await Promise.all(commands);
      const taken = takers.length > 0 && !takers.includes(0);
      const problem = `No queue is bound to the exchange "${exchange?.name}" by the routing key "${routingKey}"; declare one`;
      this.#finish(run, run.mandatory && !taken ? new PublishError(problem, "unroutable") : undefined);
    } catch (error) {
      this.#finish(run, this.#failure(error));
    }
  }

  #expire(run: Run): void {
    this.#finish(run, run.sent ? this.#failure(`no answer in ${run.timeoutMs} ms`) : this.#server.link.failure());
  }

  #failure(cause: unknown): PublishError {
    const where = `Redis at ${this.#server.address}`;
    if (isRefusal(cause)) return new PublishError(`${where} refused the message: ${messageOf(cause)}`, "refused");
    return new PublishError(
      `${where} did not confirm the message (${messageOf(cause)}); it may have arrived, so sending it again may duplicate it`,
      "unknown",
    );
  }

  #finish(run: Run, error: Error | undefined): void {
    clearTimeout(run.timer);
    this.#unsent.delete(run);
    this.#unconfirmed.delete(run);
    if (error) run.reject(error);
    else run.resolve();
  }
}
