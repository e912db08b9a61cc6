import type { Consumer } from "../../celery/brokers/broker.ts";
import { type MonitoringServer, serveMetrics } from "../../celery/monitoring/server.ts";
import { WorkerMetrics } from "../metrics.ts";
import type { WorkerParts } from "../parts.ts";
import { isBuiltin } from "../workflow/builtin-names.ts";

/** Serves the worker's metrics and probes. `consumer` gives nothing until it claims. */
export function monitor(
  parts: WorkerParts,
  port: number,
  queues: string[],
  consumer: () => Consumer | undefined,
): Promise<MonitoringServer> {
  const { slots, gate, client, outages, admission } = parts;
  const canStore = (): boolean => client.backend?.ready !== false && !outages.ongoing;
  const tasks = [...parts.profiles.keys()].filter((name) => !isBuiltin(name));
  const metrics = new WorkerMetrics(tasks, queues, gate.mode, () => ({
    slots: slots.size,
    slotsInUse: slots.active.length,
    held: parts.pipeline.held,
    brokerConnected: consumer()?.ready ?? false,
    backendConnected: canStore(),
    lagSeconds: slots.pools.lagMs() / 1000,
    keyReloadFailing: parts.keys.problem !== undefined,
    keys: gate.keyring?.keys ?? [],
  }));
  parts.reporter.metrics = metrics;
  return serveMetrics({
    port,
    metrics: () => metrics.text(),
    // A restart does not mend a broker that is down.
    healthy: () => !parts.stuck(),
    ready: () => consumer()?.ready === true && canStore() && !admission.closed,
  });
}
