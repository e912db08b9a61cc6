// Anyone who can reach the broker may ask for these, so each field is named here and no setting is passed on whole.
import { arch, release, type } from "node:os";
import { parseUrl } from "../../celery/connection/url.ts";
import { repr } from "../../celery/serialization/repr.ts";
import type { WireObject } from "../../celery/serialization/wire.ts";
import { VERSION } from "../../celery/version.ts";
import type { WorkerParts } from "../parts.ts";

export function statsOf(parts: WorkerParts): WireObject {
  const { settings, slots, reporter, events, window, pipeline, gate } = parts;
  const started = new Map(reporter.totals.byTask);
  for (const { claim } of slots.active) started.set(claim.request.task, (started.get(claim.request.task) ?? 0) + 1);
  return {
    total: Object.fromEntries(started),
    pid: process.pid,
    clock: String(events.clock),
    uptime: Math.round(process.uptime()),
    prefetch_count: window.current.slots + window.current.readAhead,
    pool: {
      implementation: `celery-pool:${settings.pool}`,
      "max-concurrency": slots.size,
      processes: slots.pools.main.pids,
      "max-tasks-per-child": settings.maxTasksPerChild ?? "N/A",
      "put-guarded-by-semaphore": false,
      timeouts: [0, 0],
    },
    broker: brokerOf(parts),
    rusage: resourceUsage(),
    celery_pool: {
      version: VERSION,
      mode: gate.mode,
      trusted_keys: gate.keyring?.keys.map(({ id }) => id).sort() ?? [],
      held: pipeline.held,
    },
  };
}

/** Under Celery's names where it has one. */
export function confOf({ client, settings, slots, reporter, gate }: WorkerParts): WireObject {
  const app = client.settings;
  const routes = Array.from(app.routes, ([task, { queue, exchange, routing_key }]) => [
    task,
    { queue, exchange, routing_key },
  ]);
  return {
    broker_url: client.broker.address,
    result_backend: client.backend?.address ?? null,
    result_serializer: app.backend?.serializer ?? null,
    result_compression: app.backend?.compression ?? null,
    result_expires: app.backend ? app.backend.expiresMs / 1000 : null,
    result_extended: app.resultExtended,
    accept_content: app.acceptContent,
    task_default_queue: app.defaultQueue,
    task_routes: Object.fromEntries(routes),
    task_serializer: app.taskSerializer,
    task_compression: app.taskCompression ?? null,
    task_protocol: app.taskProtocol,
    task_send_sent_event: app.taskSendSentEvent,
    worker_concurrency: slots.size,
    worker_pool: settings.pool,
    worker_send_task_events: reporter.taskEvents,
    celery_pool_shutdown_timeout: settings.shutdownTimeoutMs / 1000,
    celery_pool_signing_mode: gate.mode,
    celery_pool_allow_unsigned_commands: gate.obeysUnsignedCommands,
  };
}

export function reportOf(parts: WorkerParts): string {
  return [
    `software -> celery-pool:${VERSION} node:${process.versions.node}`,
    `platform -> system:${type()} arch:${arch()} kernel version:${release()}`,
    "",
    ...Object.entries(confOf(parts)).map(([name, value]) => `${name}: ${repr(value)}`),
  ].join("\n");
}

function brokerOf({ client }: WorkerParts): WireObject {
  const { url = "", tls } = client.settings.broker ?? {};
  const { kind, servers } = parseUrl(url, "the broker URL");
  const [server, ...alternates] = servers;
  return {
    hostname: server.socketPath ?? server.host,
    // Withheld, since redis://secret@host is a common slip.
    userid: null,
    virtual_host: kind === "redis" ? String(server.db) : server.vhost,
    port: server.port,
    transport: kind,
    ssl: (server.tls ?? tls) !== undefined,
    alternates: alternates.map(({ address }) => address),
  };
}

function resourceUsage(): WireObject {
  const usage = process.resourceUsage();
  return {
    utime: usage.userCPUTime / 1e6,
    stime: usage.systemCPUTime / 1e6,
    maxrss: usage.maxRSS,
    minflt: usage.minorPageFault,
    majflt: usage.majorPageFault,
    inblock: usage.fsRead,
    oublock: usage.fsWrite,
    nvcsw: usage.voluntaryContextSwitches,
    nivcsw: usage.involuntaryContextSwitches,
  };
}
