import { bindingOf } from "../../celery/client/routing.ts";
import { repr, reprOfArguments } from "../../celery/serialization/repr.ts";
import { asText, type Wire, type WireObject } from "../../celery/serialization/wire.ts";
import type { TaskProfile } from "../../celery/tasks/options.ts";
import type { WorkerParts } from "../parts.ts";
import type { Run } from "../pools/run.ts";
import { isBuiltin } from "../workflow/builtin-names.ts";
import { type Controlled, type Handler, namesIn, ok } from "./command.ts";
import { confOf, reportOf, statsOf } from "./self-description.ts";

/** Past this much text in all, arguments are shown as their short reprs. */
const MAX_ARGUMENT_TEXT = 2 * 1024 * 1024;

/** The commands that change nothing. Anyone who can reach the broker may send them. */
export function inspectionCommands({ parts, consumer }: Controlled): Record<string, Handler> {
  const { slots, events, admission, profiles } = parts;
  const describe = (runs: Run[], safe: boolean): WireObject[] => {
    const large = runs.reduce((length, run) => length + run.order.text.length, 0) > MAX_ARGUMENT_TEXT;
    return runs.map((run) => infoOf(run, parts.settings.node, safe || large));
  };
  const commands = {
    ping: () => ok("pong"),
    clock: () => ({ clock: events.clock }),
    active: ({ args }) => describe(slots.active, Boolean(args.safe)),
    reserved: ({ args }) =>
      describe(
        slots.runs.filter((run) => run.startedAt === undefined),
        Boolean(args.safe),
      ),
    // Tasks that are not due wait in the broker.
    scheduled: () => [],
    revoked: () => admission.revoked.ids,
    query_task({ args }) {
      const ids = new Set(namesIn(args.ids, "ids"));
      const runs = slots.runs.filter((run) => ids.has(run.claim.request.id));
      return Object.fromEntries(
        describe(runs, false).map((info) => [info.id, [info.time_start === null ? "reserved" : "active", info]]),
      );
    },
    registered({ args }) {
      const wanted = namesIn(args.taskinfoitems, "taskinfoitems").slice(0, 20);
      return [...profiles.values()]
        .filter(({ name }) => args.builtins || !isBuiltin(name))
        .map((profile) => lineFor(profile, wanted.length > 0 ? wanted : ["exchange", "routing_key", "rate_limit"]))
        .sort();
    },
    active_queues: () => (consumer()?.queues ?? []).map((queue) => queueInfo(queue, parts)),
    stats: () => statsOf(parts),
    conf: () => confOf(parts),
    report: () => ok(reportOf(parts)),
  } satisfies Record<string, Handler>;
  const { active, reserved, scheduled, revoked, registered, conf } = commands;
  const aliases = { dump_active: active, dump_reserved: reserved, dump_schedule: scheduled, dump_revoked: revoked };
  return { ...commands, ...aliases, dump_tasks: registered, dump_conf: conf };
}

function infoOf(run: Run, hostname: string, safe: boolean): WireObject {
  const { request, delivery, acked, redelivered } = run.claim;
  const { startedAt } = run;
  return {
    id: request.id,
    name: run.claim.shownName,
    args: safe ? (asText(request.headers.argsrepr) ?? reprOfArguments(request.args)) : request.args,
    kwargs: safe ? (asText(request.headers.kwargsrepr) ?? repr(request.kwargs)) : request.kwargs,
    type: request.task,
    hostname,
    time_start: startedAt === undefined ? null : startedAt / 1000,
    acknowledged: acked,
    delivery_info: {
      exchange: delivery.route.exchange,
      routing_key: delivery.route.routingKey,
      priority: request.priority ?? null,
      redelivered,
    },
    worker_pid: run.pool.pidOf(run) ?? null,
  };
}

/** Such as `tasks.add [rate_limit=10/s]`. */
function lineFor(profile: TaskProfile, wanted: string[]): string {
  const { queue, exchange, routing_key, priority } = profile.callDefaults;
  const known = new Map<string, Wire | undefined>(
    Object.entries({
      ...{ queue, exchange, routing_key, priority },
      rate_limit: profile.rateLimit,
      time_limit: profile.timeLimitMs && profile.timeLimitMs / 1000,
      soft_time_limit: profile.softTimeLimitMs && profile.softTimeLimitMs / 1000,
      acks_late: profile.acksLate,
      ignore_result: profile.ignoreResult,
      track_started: profile.trackStarted,
    }),
  );
  const fields = wanted.flatMap((name) => {
    const value = known.get(name);
    return value === undefined ? [] : `${name}=${asText(value) ?? repr(value)}`;
  });
  return fields.length > 0 ? `${profile.name} [${fields.join(" ")}]` : profile.name;
}

function queueInfo(queue: string, { client }: WorkerParts): WireObject {
  const { exchange, routingKey } = bindingOf(queue, client.settings);
  const lasting = { durable: true, auto_delete: false };
  const unset = (names: string): WireObject => Object.fromEntries(names.split(" ").map((name) => [name, null]));
  return {
    name: queue,
    exchange: { ...exchange, ...lasting, passive: false, no_declare: false, ...unset("arguments delivery_mode") },
    routing_key: routingKey,
    ...lasting,
    exclusive: false,
    no_ack: false,
    bindings: [],
    max_priority: client.settings.broker?.transportOptions?.maxPriority ?? null,
    ...unset("queue_arguments binding_arguments consumer_arguments alias no_declare"),
    ...unset("expires message_ttl max_length max_length_bytes"),
  };
}
