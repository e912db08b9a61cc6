import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { freePort } from "../../../scripts/services/ports.ts";
import { cleanUp } from "../../support/cleanup.ts";
import { TestProcess } from "../../support/processes.ts";
import { tempDir } from "../../support/scratch.ts";
import { type KubeObject, kubectl } from "./kubectl.ts";

/**
 * A real Prometheus that scrapes by the PodMonitors, and evaluates the PrometheusRule, among a rendered chart's objects.
 * The Prometheus Operator is not in the test cluster, so this does its translating.
 */
export async function startPrometheus(chart: KubeObject[]) {
  const monitors = chart.filter(({ kind }) => kind === "PodMonitor");
  const discovery = createServer(async (request, response) => {
    const targets = await targetsOf(monitors[Number(request.url?.slice(1))] ?? {}).catch(() => undefined);
    response.writeHead(targets ? 200 : 503, { "content-type": "application/json" }).end(JSON.stringify(targets));
  }).listen(0, "127.0.0.1");
  await once(discovery, "listening");
  cleanUp(() => discovery.close().closeAllConnections());

  const jobs = monitors.map(({ metadata, spec }, index) => {
    const [{ honorLabels, relabelings = [] }] = spec.podMetricsEndpoints;
    const url = `http://127.0.0.1:${(discovery.address() as AddressInfo).port}/${index}`;
    return {
      job_name: metadata.name,
      honor_labels: honorLabels,
      http_sd_configs: [{ url, refresh_interval: "2s" }],
      relabel_configs: relabelings.map((each: KubeObject) => ({
        source_labels: each.sourceLabels,
        target_label: each.targetLabel,
      })),
    };
  });
  const global = { scrape_interval: "2s", evaluation_interval: "2s" };
  const cwd = tempDir({
    "prometheus.yml": JSON.stringify({ global, rule_files: ["rules.yml"], scrape_configs: jobs }),
    "rules.yml": JSON.stringify(chart.find(({ kind }) => kind === "PrometheusRule")?.spec),
  });
  const address = `127.0.0.1:${await freePort()}`;
  const flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", `--web.listen-address=${address}`];
  await new TestProcess("prometheus", flags, { cwd }).waitForOutput("Server is ready to receive web requests");

  async function api(path: string, parameters: Record<string, string> = {}) {
    const response = await fetch(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`);
    const { data, error } = (await response.json()) as KubeObject;
    if (error) throw new Error(`${error}: ${JSON.stringify(parameters)}`);
    return data;
  }
  return {
    api,
    /** The series that a query gives now. */
    query: async (query: string): Promise<KubeObject[]> => (await api("query", { query })).result,
  };
}

async function targetsOf({ metadata, spec }: KubeObject) {
  const { matchLabels = {}, matchExpressions = [] } = spec.selector;
  const selector = Object.entries(matchLabels).map((pair) => pair.join("="));
  for (const { key, operator } of matchExpressions) {
    if (operator !== "Exists") throw new Error(`The selector operator ${operator} is not translated`);
    selector.push(key);
  }
  const { any, matchNames = [metadata.namespace] } = spec.namespaceSelector ?? {};
  const { items } = JSON.parse(
    await kubectl("get", "pods", "--all-namespaces", `--selector=${selector}`, "--output=json"),
  );
  return (items as KubeObject[]).flatMap((pod) => {
    const { name, namespace, labels } = pod.metadata;
    const ports = pod.spec.containers.flatMap((container: KubeObject) => container.ports ?? []);
    const port = ports.find((each: KubeObject) => each.name === spec.podMetricsEndpoints[0].port);
    if (!port || !pod.status.podIP || !(any || matchNames.includes(namespace))) return [];
    const meta = Object.entries(labels).map(([key, value]) => [
      `__meta_kubernetes_pod_label_${key.replace(/\W/g, "_")}`,
      value,
    ]);
    return {
      targets: [`${pod.status.podIP}:${port.containerPort}`],
      labels: { namespace, pod: name, ...Object.fromEntries(meta) },
    };
  });
}
