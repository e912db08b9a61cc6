import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Watch } from "@kubernetes/client-node";
import { createLog } from "../../celery/log.ts";
import { Api, pathOf } from "../../operator/kubernetes/api.ts";
import { ClusterView } from "../../operator/kubernetes/cluster-view.ts";
import { loadKubeConfig } from "../../operator/kubernetes/kubeconfig.ts";
import { API_VERSION, KIND, PLURAL } from "../../operator/pool/pool.ts";
import { KUBECONFIG } from "../../scripts/cluster/layout.ts";
import { run } from "../../scripts/cluster/run.ts";
import { freePort } from "../../scripts/services/ports.ts";
import { ProcessGroup } from "../../scripts/services/process-group.ts";
import { ensureBuild } from "../../scripts/setup/build.ts";
import { ROOT } from "../../scripts/setup/paths.ts";

/** A namespace of the test cluster, and a watch on what happens in it. */
export interface Rig {
  namespace: string;
  api: Api;
  view: ClusterView;
  createPool(name: string, url: string, spec: object): Promise<void>;
  close(): Promise<void>;
}

export async function openRig(): Promise<Rig> {
  if (process.env.KUBECONFIG !== KUBECONFIG) throw new Error("Run this through its npm script, on the test cluster.");
  ensureBuild();
  const namespace = `bench-${randomBytes(4).toString("hex")}`;
  await run(["kubectl", "apply", "--server-side", "--force-conflicts", "--filename", join(ROOT, "crds")]);
  await run(["kubectl", "wait", "--for=condition=Established", "--filename", join(ROOT, "crds")]);
  await run(["kubectl", "create", "namespace", namespace]);
  const config = loadKubeConfig();
  const api = new Api(config, { connections: 8, timeoutMs: 60_000 });
  const view = new ClusterView({ api, watch: new Watch(config), log: createLog("warn") }, namespace);
  return {
    namespace,
    api,
    view,
    async createPool(name, url, spec) {
      await api.create(pathOf("secrets", namespace), { metadata: { name }, stringData: { url } });
      const common = { queues: [name], broker: { secretKeyRef: { name, key: "url" } }, signing: { mode: "Disabled" } };
      await api.create(pathOf(PLURAL, namespace), {
        apiVersion: API_VERSION,
        kind: KIND,
        metadata: { name },
        spec: { ...common, ...spec },
      });
    },
    async close() {
      view.stop();
      api.close();
      await run(["kubectl", "delete", "namespace", namespace, "--wait=false"]);
    },
  };
}

/** The built operator as a process beside the cluster, where /proc tells what it alone uses. */
export class OperatorProcess extends ProcessGroup {
  readonly #port: number;

  private constructor(namespace: string, port: number) {
    const args = ["operator", `--namespace=${namespace}`, `--metrics-port=${port}`, "--leader-elect"];
    super(process.execPath, [join(ROOT, "dist/cli/main.js"), ...args], {
      env: { ...process.env, POD_NAMESPACE: namespace },
    });
    this.#port = port;
  }

  static async start({ namespace }: Rig): Promise<OperatorProcess> {
    const operator = new OperatorProcess(namespace, await freePort());
    await until(() =>
      operator.#get("/readyz").then(
        ({ ok }) => ok,
        () => false,
      ),
    );
    return operator;
  }

  /** The sum of the series that each pattern matches, from one scrape. */
  async totals(...patterns: RegExp[]): Promise<number[]> {
    const lines = (await (await this.#get("/metrics")).text()).split("\n");
    return patterns.map((pattern) =>
      lines.filter((line) => pattern.test(line)).reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0),
    );
  }

  get cpuSeconds(): number {
    const [user, system] = readFileSync(`/proc/${this.pid}/stat`, "utf8").split(" ").slice(13, 15);
    return (Number(user) + Number(system)) / 100;
  }

  get peakMegabytes(): number {
    return (Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${this.pid}/status`, "utf8"))?.[1]) * 1024) / 1e6;
  }

  #get(path: string): Promise<Response> {
    return fetch(`http://127.0.0.1:${this.#port}${path}`);
  }
}

export async function until(holds: () => boolean | Promise<boolean>, everyMs = 500): Promise<void> {
  const deadline = Date.now() + 15 * 60_000;
  while (!(await holds())) {
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${holds}`);
    await sleep(everyMs);
  }
}
