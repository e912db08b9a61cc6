// What the operator does with a pool's spec and Secrets. Few of these need a pod to run.
import { beforeAll, describe, expect, test } from "vitest";
import { pathOf } from "../../operator/kubernetes/api.ts";
import { parsePool } from "../../operator/pool/pool.ts";
import { NODE_ADDRESS, rabbitMqUrl } from "../../scripts/cluster/layout.ts";
import { adopted, BAD_SPECS, GOOD_SPECS, manifest, owned } from "../operator/pool-cases.ts";
import { cleanUp } from "../support/cleanup.ts";
import { spawnPython } from "../support/python.ts";
import { uniqueName } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";
import { type ClusterBroker, newBroker, rabbitmqctl, redisCli } from "./support/brokers.ts";
import { installChart, OPERATOR_PODS, operatorRequests } from "./support/chart.ts";
import { fetchFromPod, kubectl } from "./support/kubectl.ts";
import { createNamespace, type Namespace } from "./support/namespace.ts";
import { api, NOWHERE, TestPool } from "./support/pools.ts";

let namespace: Namespace;
let redis: ClusterBroker;
const podless = { worker: { podTemplate: { spec: NOWHERE } } };

beforeAll(async () => {
  [namespace, redis] = await Promise.all([createNamespace("pools"), newBroker("redis")]);
  await installChart(namespace, { watchNamespaces: [namespace.name] });
  // Their finalizers need the operator, so they go before it does.
  cleanUp(() => namespace.kubectl("delete", "cwp", "--all"));
});

describe.concurrent("the API server", () => {
  const dryRun = (spec: object, name?: string) =>
    api.create(`${pathOf("celeryworkerpools", namespace.name)}?dryRun=All`, manifest(spec, name));

  test("accepts and refuses the same pools as `dev`, with the same defaults and the same words", async () => {
    for (const spec of Object.values(GOOD_SPECS))
      expect((await dryRun(spec)).spec).toEqual(parsePool(manifest(spec), "pool").spec);
    for (const [spec, words] of BAD_SPECS) await expect(dryRun(spec)).rejects.toThrow(words);
    await expect(dryRun(owned, "x".repeat(64))).rejects.toThrow("shorten it to 63");
    // A new CRD is served before its description is.
    const explained = await waitFor(() => kubectl("explain", "cwp.spec.scaling"), { timeoutMs: 60_000 });
    expect(explained).toContain("How long a task should wait");
  });

  test("refuses to point a live pool at other pods", async () => {
    const pool = await TestPool.prepare(namespace, redis.url);
    await pool.adopt();
    expect(await pool.untilCondition("Ready", "False", "TargetMissing")).toContain(pool.name);
    const change = (spec: object) => pool.patch("celeryworkerpools", { spec });
    await expect(change({ ...owned, broker: undefined, targetRef: null })).rejects.toThrow("cannot be swapped");
    await expect(change({ targetRef: adopted.targetRef })).rejects.toThrow("cannot be changed");
  });
});

describe.concurrent("a pool with worker", () => {
  test("owns a hardened Deployment, repairs it, rolls it, and takes only that with it", async () => {
    const pool = await TestPool.prepare(namespace, redis.url);
    await pool.own(podless);
    await pool.untilCondition("Ready", "True");
    const template = async () => (await pool.get("deployments"))?.spec.template;
    const original = await template();
    expect(await pool.replicas()).toBe(0);
    expect(original.spec).toMatchObject({
      automountServiceAccountToken: false,
      terminationGracePeriodSeconds: 3630,
      containers: [
        { securityContext: { readOnlyRootFilesystem: true }, readinessProbe: { httpGet: { path: "/readyz" } } },
      ],
    });

    await pool.patch("deployments", {
      metadata: { labels: null },
      spec: { template: { spec: { priorityClassName: "added" } } },
    });
    await pool.until("the drift to be undone", async () => !(await template()).spec.priorityClassName);
    expect(await template()).toEqual(original);
    await namespace.kubectl("delete", "deployment", pool.name);
    await pool.until("the Deployment to return", template);

    await namespace.kubectl("rollout", "restart", `deployment/${pool.name}`);
    await pool.patch("celeryworkerpools", { spec: { concurrency: 7 } });
    await pool.until("the new spec", async () => (await template()).spec.containers[0].args.includes("7"));
    expect((await template()).metadata.annotations).toHaveProperty(["kubectl.kubernetes.io/restartedAt"]);

    await pool.send("waits", undefined, { priority: 3 });
    expect(await pool.untilCondition("Ready", "False", "PodsFailing")).toContain("Unschedulable");
    expect(await namespace.kubectl("get", "cwp", pool.name)).toMatch(
      /READY +PODS +DESIRED +WAITING.*\n\S+ +False +0 +1 +1 /,
    );
    expect((await pool.events()).map(({ reason }) => reason)).toEqual(
      expect.arrayContaining(["Created", "DriftRepaired", "RollingOut", "ScaledUp"]),
    );

    const [operator = {}] = await namespace.readyPods(OPERATOR_PODS);
    expect(await fetchFromPod(operator)).toContain(`pool="${pool.name}",state="ready"} 1`);
    await namespace.kubectl("delete", "cwp", pool.name);
    await pool.until("its series to go", async () => !(await fetchFromPod(operator)).includes(pool.name));
    await pool.until("the Deployment to go", async () => !(await template()));
    expect(await redisCli(redis.url, "llen", `${pool.name}\x06\x163`)).toMatch(/^1\s*$/);
  });

  test("never touches a Deployment of its name that is not its own", async () => {
    const pool = await TestPool.prepare(namespace, redis.url);
    await pool.deployPython({ replicas: 2, pod: NOWHERE });
    await pool.own();
    await pool.send("task");
    await pool.untilCondition("Ready", "False", "NameTaken");
    await namespace.kubectl("delete", "cwp", pool.name);
    expect((await pool.get("deployments"))?.metadata.generation).toBe(1);
  });

  test("says why Kubernetes refuses its template, and keeps scaling the last good one", async () => {
    const pool = await TestPool.prepare(namespace, redis.url);
    await pool.own(podless);
    await pool.untilCondition("Ready", "True");
    await pool.patch("celeryworkerpools", {
      spec: { worker: { podTemplate: { spec: { restartPolicy: "Sometimes" } } } },
    });
    expect(await pool.untilCondition("Ready", "False", "DeploymentRefused")).toContain("restartPolicy");
    await pool.send("task");
    await pool.untilReplicas(1);
  });

  test("holds any count while suspended, and afterwards keeps to its minimum without flapping (keda#2314)", async () => {
    const pool = await TestPool.prepare(namespace, redis.url);
    await pool.own({ ...podless, suspend: true, scaling: { minReplicas: 2 } });
    await pool.untilCondition("Ready", "True", "Suspended");
    await pool.patch("deployments", { spec: { replicas: 5 } });
    await pool.send("task");
    await pool.untilStatus(({ desiredReplicas, queue }) => desiredReplicas === 5 && queue.ready === 1);
    await redisCli(redis.url, "del", pool.name);
    await pool.patch("celeryworkerpools", { spec: { suspend: false } });
    const { conditions } = await pool.untilStatus(
      ({ replicas, desiredReplicas }) => replicas === 2 && desiredReplicas === 2,
    );
    expect(conditions.map(({ type }) => type)).not.toContain("ReplicasContested");
    expect((await pool.scalings()).filter((step) => !["5 to 3", "3 to 2", "5 to 2"].includes(step))).toEqual([]);
    expect(await pool.replicas()).toBe(2);
  });

  test("names a tool that keeps resetting the count, and sets it back (keda#5572)", async () => {
    const pool = await TestPool.prepare(namespace, redis.url);
    await pool.own(podless);
    await pool.untilCondition("Ready", "True");
    await namespace.kubectl(
      "patch",
      "deployment",
      pool.name,
      "--field-manager=argocd-controller",
      "-p",
      '{"spec":{"replicas":2}}',
    );
    expect(await pool.untilCondition("ReplicasContested", "True", "AnotherWriter")).toMatch(
      /^argocd-controller .*remove replicas/,
    );
    await pool.untilReplicas(0);
  });
});

describe.concurrent("a pool's broker", () => {
  test("may come later than the pool, and a bad Secret holds the count and is never shown (keda#768, keda#2415)", async () => {
    const pool = await TestPool.prepare(namespace, redis.url);
    await pool.own({ ...podless, broker: { secretKeyRef: { name: pool.name, key: "later" } } });
    expect(await pool.untilCondition("Ready", "False", "SecretIncomplete")).toContain('no key "later"');
    const setUrl = (later: string) => pool.patch("secrets", { stringData: { later } });
    await setUrl("redis+socket:///tmp/hunter2.sock");
    expect(await pool.untilCondition("Ready", "False", "InvalidSettings")).toContain("a file or a socket");
    await pool.send("task");
    await setUrl(redis.url);
    await pool.untilReplicas(1);

    await setUrl(`redis://nobody:hunter2@${NODE_ADDRESS}:6379/0`);
    await pool.untilCondition("BrokerReachable", "False", "AccessRefused");
    expect((await pool.get())?.status).not.toHaveProperty("queue");
    expect(await pool.scalings()).toEqual(["0 to 1"]);
    const shown = JSON.stringify([await pool.get(), await pool.get("deployments"), await pool.events()]);
    expect(shown).not.toMatch(/hunter2|10\.88\.0\.1|[0-9a-f]{32}/);
    expect(await namespace.kubectl("logs", `--selector=${OPERATOR_PODS}`, "--tail=-1")).not.toMatch(
      /hunter2|test-cluster-password/,
    );
  });

  test.for(["", "/", "%2f"])(
    "at the default virtual host, written /%s, is read, and nothing is declared (keda#768)",
    async (vhost) => {
      const pool = await TestPool.prepare(namespace, rabbitMqUrl(vhost));
      await pool.own(podless);
      await pool.untilCondition("QueueMissing", "True");
      await pool.untilCondition("Ready", "True");
      await pool.send("task");
      await pool.untilReplicas(1);
      await pool.untilCondition("QueueMissing", "False");
    },
  );

  test("may have a backslash in its user's name (keda#3781)", async () => {
    const user = `shop\\${uniqueName("user")}`;
    await rabbitmqctl("add_user", user, "secret");
    await rabbitmqctl("set_permissions", user, ".*", ".*", ".*");
    const pool = await TestPool.prepare(namespace, `amqp://${user}:secret@${NODE_ADDRESS}//`);
    await pool.own(podless);
    await pool.send("task");
    await pool.untilReplicas(1);
  });

  test("that accepts connections and never answers delays no other pool", async () => {
    const listen = `import socket, time; s = socket.create_server(("${NODE_ADDRESS}", 0), backlog=512); print("port", s.getsockname()[1], flush=True); time.sleep(600)`;
    const mute = spawnPython(["-c", listen]);
    await mute.waitForOutput(/port \d+\n/);
    const stuck = await Promise.all(
      ["redis", "amqp"].flatMap((scheme) =>
        Array.from({ length: 10 }, (_, n) =>
          TestPool.prepare(namespace, `${scheme}://${NODE_ADDRESS}:${/\d+/.exec(mute.stdout)}/${n}`),
        ),
      ),
    );
    await Promise.all(stuck.map((pool) => pool.own(podless)));
    await Promise.all(stuck.map((pool) => pool.untilCondition("Ready", "False", "BrokerUnreachable")));

    // A reading of a mute broker takes 5 s to fail, so a pool that waited for even one would be read no more often.
    const [pool, [operator = {}]] = await Promise.all([
      TestPool.prepare(namespace, redis.url),
      namespace.readyPods(OPERATOR_PODS),
    ]);
    await redisCli(redis.url, "set", pool.name, "not a list, so that each reading is counted as an error");
    await pool.own(podless);
    const readings = async (of: TestPool) =>
      Number(new RegExp(`broker_errors_total.*"${of.name}"} (\\d+)`).exec(await fetchFromPod(operator))?.[1]);
    await pool.until(
      "it to be read twice as often",
      async () => (await readings(pool)) > 2 * (await readings(stuck[0])),
    );
  });
});

test("a namespaced install asked for nothing outside its namespace, and was refused nothing", () => {
  const requests = operatorRequests(namespace);
  expect(requests.length).toBeGreaterThan(100);
  expect(
    requests.filter(
      ({ objectRef, responseStatus }) => objectRef?.namespace !== namespace.name || responseStatus?.code === 403,
    ),
  ).toEqual([]);
});
