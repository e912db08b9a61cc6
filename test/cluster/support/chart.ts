import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parseAllDocuments } from "yaml";
import { AUDIT_LOG } from "../../../scripts/cluster/layout.ts";
import { run } from "../../../scripts/cluster/run.ts";
import { ROOT } from "../../../scripts/setup/paths.ts";
import { cleanUp } from "../../support/cleanup.ts";
import { helm, type KubeObject, kubectl } from "./kubectl.ts";
import type { Namespace } from "./namespace.ts";

export const CHART = join(ROOT, "charts/celery-pool");
export const CRD = "celeryworkerpools.celerypool.dev";
export const OPERATOR_PODS = "app.kubernetes.io/name=celery-pool";

/** Installs the chart, or upgrades it to these values, and waits for the operator. It is uninstalled afterwards. */
export async function installChart(namespace: Namespace, values: KubeObject = {}, chart = CHART): Promise<string> {
  const release = ["celery-pool", "--namespace", namespace.name];
  cleanUp(() => helm("uninstall", ...release, "--ignore-not-found"));
  // The CRD outlives each release, so the next one takes it over.
  const flags = ["--install", "--take-ownership", "--force-conflicts", "--wait", "--timeout=3m", "--values=-"];
  const notes = await run(["helm", "upgrade", ...release, chart, ...flags], { input: JSON.stringify(values) });
  await kubectl("wait", "--for=condition=Established", `crd/${CRD}`);
  return notes;
}

/** The objects that the chart makes from these values. */
export async function renderChart(values: KubeObject = {}, namespace = "celery-pool"): Promise<KubeObject[]> {
  const flags = ["--namespace", namespace, "--values=-"];
  const text = await run(["helm", "template", "celery-pool", CHART, ...flags], { input: JSON.stringify(values) });
  return parseAllDocuments(text).flatMap((document) => document.toJS() ?? []);
}

/** The API server's audit records of what the operator in this namespace has asked, oldest first. */
export function operatorRequests(namespace: Namespace): KubeObject[] {
  const user = `"username":"system:serviceaccount:${namespace.name}:`;
  // The last line may be half written.
  const lines = readFileSync(AUDIT_LOG, "utf8").split("\n").slice(0, -1);
  return lines.filter((line) => line.includes(user)).map((line) => JSON.parse(line));
}
