import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { Watch } from "@kubernetes/client-node";
import type { Log } from "../celery/log.ts";
import { serveMetrics } from "../celery/monitoring/server.ts";
import { addressPolicy, type Networks } from "./address-policy.ts";
import { Api, type ApiOptions } from "./kubernetes/api.ts";
import { ClusterView } from "./kubernetes/cluster-view.ts";
import { Controller } from "./kubernetes/controller.ts";
import { loadKubeConfig } from "./kubernetes/kubeconfig.ts";
import { Election } from "./kubernetes/leader.ts";
import { SecretCache } from "./kubernetes/secrets.ts";
import { BrokerLinks } from "./loop/broker-links.ts";
import { OperatorMetrics } from "./metrics.ts";

/** Room for a Python worker's list of some twenty thousand scheduled tasks. */
const MAX_REPLY_BYTES = 16 * 1024 * 1024;
const STOP_MS = 5000;

export interface OperatorOptions {
  /** None means all. */
  namespaces: string[];
  metricsPort: number | undefined;
  /** The Lease to campaign for. Without one, this process leads from the start. */
  leaseName: string | undefined;
  networks: Networks;
  log: Log;
}

/** Runs the controller until `stopped` resolves. Pools and their pods stay as they are when it ends. */
export async function runOperator(options: OperatorOptions, stopped: Promise<unknown>): Promise<void> {
  const { log, leaseName } = options;
  const checkAddress = addressPolicy(options.networks);
  const config = loadKubeConfig();
  const metrics = new OperatorMetrics();
  const connect = (own: ApiOptions): Api =>
    new Api(config, { ...own, onResponse: (method, code) => metrics.countRequest(method, code) });

  const leaseApi = connect({ connections: 1, timeoutMs: 4000 });
  const namespace =
    process.env.POD_NAMESPACE || config.getContextObject(config.getCurrentContext())?.namespace || "default";
  const identity = `${hostname()}_${randomUUID()}`;
  const election =
    leaseName === undefined ? undefined : new Election(leaseApi, { namespace, leaseName, identity }, log);
  let stopping = false;
  const leading = (): boolean => !stopping && (election?.leading ?? true);

  const api = {
    scaling: connect({ connections: 16, timeoutMs: 5000, mayWrite: leading }),
    routine: connect({ connections: 8, timeoutMs: 15_000, mayWrite: leading }),
    reading: connect({ connections: 8, timeoutMs: 30_000 }),
  };
  const source = { api: api.reading, watch: new Watch(config), log };
  const scopes = options.namespaces.length === 0 ? [undefined] : [...new Set(options.namespaces)];
  const views = scopes.map((scope) => new ClusterView(source, scope));
  const links = new BrokerLinks({ log, untrusted: { checkAddress, maxReplyBytes: MAX_REPLY_BYTES } });
  const secrets = new SecretCache(api.reading);
  const controller = new Controller(
    { api, secrets, links, log, onPass: ({ seconds }) => metrics.countPass(seconds) },
    views,
    leading,
  );

  try {
    const server =
      options.metricsPort === undefined
        ? undefined
        : await serveMetrics({
            port: options.metricsPort,
            metrics: () => metrics.render(controller.figures(), leading()),
            // A restart would not bring an API server or a broker back, so only a stuck process fails this.
            healthy: () => true,
            ready: () => views.every(({ synced }) => synced),
          });
    log.info({ namespaces: options.namespaces, lease: leaseName, metricsPort: server?.port }, "started");
    await stopped;
    await server?.close();
  } finally {
    await Promise.race([controller.stop().then(() => links.close()), sleep(STOP_MS, undefined, { ref: false })]);
    stopping = true;
    await election?.resign();
    for (const view of views) view.stop();
    for (const one of [leaseApi, ...Object.values(api)]) one.close();
  }
  log.info({}, "stopped");
}
