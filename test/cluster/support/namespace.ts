import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { LOGS } from "../../../scripts/cluster/layout.ts";
import { run } from "../../../scripts/cluster/run.ts";
import { cleanUp } from "../../support/cleanup.ts";
import { uniqueName } from "../../support/scratch.ts";
import { eventually, type KubeObject, kubectl } from "./kubectl.ts";

export class Namespace {
  readonly name: string;

  constructor(name: string) {
    this.name = name;
  }

  kubectl(...args: string[]): Promise<string> {
    return kubectl("--namespace", this.name, ...args);
  }

  /** `kubectl apply` of objects, or of YAML text. */
  apply(...manifests: (KubeObject | string)[]): Promise<string> {
    const documents = manifests.map((each) => (typeof each === "string" ? each : JSON.stringify(each)));
    const input = documents.map((document) => `---\n${document}\n`).join("");
    return run(["kubectl", "--namespace", this.name, "apply", "--filename", "-"], { input });
  }

  applySecret(name: string, stringData: Record<string, string>): Promise<string> {
    return this.apply({ apiVersion: "v1", kind: "Secret", metadata: { name }, stringData });
  }

  patch(kind: string, name: string, patch: KubeObject): Promise<string> {
    return this.kubectl("patch", kind, name, "--type=merge", "--patch", JSON.stringify(patch));
  }

  async get(kind: string, name: string): Promise<KubeObject> {
    return JSON.parse(await this.kubectl("get", kind, name, "--output=json"));
  }

  async list(kind: string, selector = ""): Promise<KubeObject[]> {
    return JSON.parse(await this.kubectl("get", kind, `--selector=${selector}`, "--output=json")).items;
  }

  /** Pods that are ready and not terminating. */
  async readyPods(selector = ""): Promise<KubeObject[]> {
    const isReady = (pod: KubeObject) =>
      pod.status.conditions?.some(({ type, status }: KubeObject) => type === "Ready" && status === "True");
    return (await this.list("pods", selector)).filter((pod) => isReady(pod) && !pod.metadata.deletionTimestamp);
  }

  /** What a failed test's reader needs: objects, events and the pods' logs. */
  async describe(): Promise<string> {
    const pods = await this.list("pods");
    const reports = await Promise.allSettled([
      this.kubectl("get", "pods,deployments,events", "--output=wide"),
      this.kubectl("get", "celeryworkerpools", "--output=yaml"),
      ...pods.map((pod) => this.kubectl("logs", "--prefix", "--tail=200", `pod/${pod.metadata.name}`)),
    ]);
    return reports.map((report) => (report.status === "fulfilled" ? report.value : report.reason)).join("\n");
  }
}

/** A new namespace that enforces a Pod Security level. Afterwards it is described in the cluster's logs, and deleted. */
export async function createNamespace(prefix = "test", podSecurity = "restricted"): Promise<Namespace> {
  const namespace = new Namespace(uniqueName(prefix));
  const labels = { "pod-security.kubernetes.io/enforce": podSecurity };
  await namespace.apply({ apiVersion: "v1", kind: "Namespace", metadata: { name: namespace.name, labels } });
  cleanUp(async () => {
    mkdirSync(join(LOGS, "namespaces"), { recursive: true });
    writeFileSync(join(LOGS, "namespaces", `${namespace.name}.log`), await namespace.describe());
    await kubectl("delete", "namespace", namespace.name, "--wait=false");
  });
  await eventually("the default service account", () => namespace.get("serviceaccount", "default"));
  return namespace;
}
