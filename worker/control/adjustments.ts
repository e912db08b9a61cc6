import { callOptionsToWire, type RoutingOptions } from "../../celery/client/call-options.ts";
import { bindingOf } from "../../celery/client/routing.ts";
import { ConfigError } from "../../celery/errors.ts";
import { asText, type Wire, type WireObject } from "../../celery/serialization/wire.ts";
import type { TaskProfile } from "../../celery/tasks/options.ts";
import { intervalOfRate } from "../../celery/tasks/rate-limit.ts";
import { MAX_CONCURRENCY } from "../settings.ts";
import { type Controlled, type Handler, numberIn, ok } from "./command.ts";

const MAX_QUEUES = 256;

/** The commands that change how a worker runs, until it exits. */
export function adjustmentCommands(worker: Controlled): Record<string, Handler> {
  const { profiles, slots, reporter, admission } = worker.parts;
  const profileIn = (args: WireObject): TaskProfile => {
    const profile = profiles.get(asText(args.task_name) ?? "");
    if (!profile) throw new ConfigError("unknown task");
    return profile;
  };
  const resize = (args: WireObject, direction: 1 | -1): void => {
    const size = slots.size + direction * (numberIn(args.n, "n") ?? 1);
    if (!Number.isInteger(size) || size < 1 || size > MAX_CONCURRENCY) {
      throw new ConfigError(`The pool has ${slots.size} slots, and must keep from 1 to ${MAX_CONCURRENCY}`);
    }
    slots.resize(size);
  };
  const switchEvents = (on: boolean): Wire => {
    const already = reporter.taskEvents === on;
    reporter.taskEvents = on;
    return ok(`task events ${already ? "already " : ""}${on ? "enabled" : "disabled"}`);
  };
  const refuse = (why: string) => (): Wire => ({ error: why });
  return {
    ...queueCommands(worker),
    rate_limit({ args }) {
      const profile = profileIn(args);
      const rate = asText(args.rate_limit) ?? numberIn(args.rate_limit, "rate_limit");
      profile.intervalMs = intervalOfRate(rate, "rate_limit");
      profile.rateLimit = profile.intervalMs > 0 ? String(rate) : undefined;
      return ok(profile.rateLimit ? "new rate limit set successfully" : "rate limit disabled successfully");
    },
    time_limit({ args }) {
      const profile = profileIn(args);
      const limitMs = (name: string): number | undefined => (numberIn(args[name], name) ?? 0) * 1000 || undefined;
      [profile.timeLimitMs, profile.softTimeLimitMs] = [limitMs("hard"), limitMs("soft")];
      return ok("time limits set successfully");
    },
    pool_grow({ args }) {
      resize(args, 1);
      return ok("pool will grow");
    },
    pool_shrink({ args }) {
      resize(args, -1);
      return ok("pool will shrink");
    },
    enable_events: () => switchEvents(true),
    disable_events: () => switchEvents(false),
    heartbeat() {
      worker.sendHeartbeat();
      return null;
    },
    shutdown() {
      // A second stop would abort the tasks that are draining.
      if (!admission.closed) worker.stop("the command shutdown");
      return undefined;
    },
    // Only an inspection, but Python workers want a signature for it, and one rule serves both.
    memsample: () => `${(process.memoryUsage.rss() / 2 ** 20).toFixed(2)}MB`,
    pool_restart: refuse("Node cannot reload a module; restart the worker"),
    autoscale: refuse("Autoscale is not enabled; use pool_grow and pool_shrink, or a CeleryWorkerPool"),
    memdump: refuse("memdump is for Python workers; use memsample"),
    objgraph: refuse("objgraph is for Python workers; take a heap snapshot"),
  };
}

function queueCommands({ parts: { client, admission }, consumer }: Controlled): Record<string, Handler> {
  // One at a time, since each starts from the list that the last one left.
  let last: Promise<unknown> = Promise.resolve();
  const change = (next: (queues: readonly string[]) => Promise<string[]>): Promise<void> => {
    const changed = last.then(async () => {
      const queues = await next(consumer()?.queues ?? []);
      if (!admission.closed) await consumer()?.setQueues(queues);
    });
    last = changed.catch(() => {});
    return changed;
  };
  const queueIn = (args: WireObject): string => {
    const queue = asText(args.queue);
    if (!queue) throw new ConfigError("queue must be the name of a queue");
    return queue;
  };
  return {
    async add_consumer({ args }) {
      const queue = queueIn(args);
      const given = { queue, exchange: args.exchange, exchangeType: args.exchange_type, routingKey: args.routing_key };
      const binding = callOptionsToWire(given as RoutingOptions, "add_consumer");
      await change(async (queues) => {
        if (admission.closed) throw new ConfigError("The worker is stopping");
        if (queues.includes(queue)) return [...queues];
        if (queues.length >= MAX_QUEUES) throw new ConfigError(`A command can add queues only up to ${MAX_QUEUES}`);
        const settings = client.settings;
        const bindings = binding.exchange ? new Map([[queue, binding]]) : settings.queues;
        await client.broker.declare(bindingOf(queue, { ...settings, queues: bindings }));
        return [...queues, queue];
      });
      return ok(`add consumer ${queue}`);
    },
    // Unlike Celery's, the reply comes once nothing more can arrive from the queue.
    async cancel_consumer({ args }) {
      const queue = queueIn(args);
      await change(async (queues) => queues.filter((name) => name !== queue));
      return ok(`no longer consuming from ${queue}`);
    },
  };
}
