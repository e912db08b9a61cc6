import { describe, expect, test } from "vitest";
import { CHART, renderChart } from "./support/chart.ts";
import { helm, type KubeObject } from "./support/kubectl.ts";

const SWITCHES = ["podMonitor", "prometheusRule", "networkPolicy", "podDisruptionBudget"];
const kinds = (objects: KubeObject[]) => [...new Set(objects.map(({ kind }) => kind))].sort();
const find = (objects: KubeObject[], kind: string) => objects.find((each) => each.kind === kind) ?? {};

describe.concurrent("the chart's templates", () => {
  test.for([false, true])("pass helm lint --strict with every switch %s", async (enabled) => {
    const flags = SWITCHES.map((name) => `--set=${name}.enabled=${enabled}`);
    expect(await helm("lint", "--strict", CHART, ...flags)).toContain("0 chart(s) failed");
  });

  test.for(SWITCHES)("add one kind of object for %s", async (name) => {
    const [without, withIt] = await Promise.all([renderChart(), renderChart({ [name]: { enabled: true } })]);
    const added = kinds(withIt).filter((kind) => !kinds(without).includes(kind));
    expect(added.map((kind) => kind.toLowerCase())).toEqual([name.toLowerCase()]);
  });

  test("find workers by a label that no pool can replace", async () => {
    const objects = await renderChart({ podMonitor: { enabled: true } });
    const workers = objects.find(({ kind, metadata }) => kind === "PodMonitor" && metadata.name.endsWith("-workers"));
    expect(workers?.spec.selector).toEqual({ matchExpressions: [{ key: "celerypool.dev/pool", operator: "Exists" }] });
  });

  test("make nothing cluster-wide for a namespaced install without the CRD", async () => {
    const objects = await renderChart({ watchNamespaces: ["a", "b"], crds: { install: false } });
    expect(new Set(objects.map(({ metadata }) => metadata.namespace))).toEqual(new Set(["a", "b", "celery-pool"]));
  });

  test.for([
    [{ replicas: 2 }, "replicas"],
    [{ podMonitor: { enable: true } }, "enable"],
    [{ logLevel: "loud" }, "logLevel"],
    [{ watchNamespaces: "tasks" }, "watchNamespaces"],
    [{ watchNamespaces: [""] }, "watchNamespaces"],
    [{ replicaCount: 2, leaderElection: { enabled: false } }, "Set leaderElection.enabled=true"],
    [{ serviceAccount: { create: false } }, "set serviceAccount.name"],
    [{ prometheusRule: { enabled: true, disabledAlerts: ["NoConsumer"] } }, "CeleryPoolNoConsumer"],
  ] as const)("refuse %j", async ([values, message]) => {
    await expect(renderChart(values)).rejects.toThrow(message);
  });

  test.for([
    [{}, "localhost/celery-pool-operator:0.1.0"],
    [{ repository: "example.com/operator", tag: 20261221 }, "example.com/operator:20261221"],
    [
      { repository: "example.com/operator", digest: `sha256:${"0".repeat(64)}` },
      `example.com/operator@sha256:${"0".repeat(64)}`,
    ],
  ] as const)("name the image %j", async ([image, name]) => {
    expect(find(await renderChart({ image }), "Deployment").spec.template.spec.containers[0].image).toBe(name);
  });

  test("label the alerts, leave out the disabled ones, and watch this release's operator alone", async () => {
    const prometheusRule = { enabled: true, alertLabels: { team: "tasks" }, disabledAlerts: ["CeleryPoolNotReady"] };
    const rules: KubeObject[] = find(await renderChart({ prometheusRule }), "PrometheusRule").spec.groups[0].rules;
    expect(rules.map(({ alert }) => alert)).not.toContain("CeleryPoolNotReady");
    expect(rules.find(({ alert }) => alert === "CeleryPoolOperatorDown")).toMatchObject({
      expr: 'absent(celery_pool_operator_leader{namespace="celery-pool"} == 1)',
      labels: { severity: "critical", team: "tasks" },
    });
  });
});
