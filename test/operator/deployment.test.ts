import { expect, test } from "vitest";
import { deploymentFor } from "../../operator/kubernetes/deployment.ts";
import { SECRET_VERSIONS, SecretStamps } from "../../operator/kubernetes/secret-stamps.ts";
import { parsePool } from "../../operator/pool/pool.ts";
import { GOOD_SPECS, manifest, owned } from "./pool-cases.ts";

function templateOf(fields: object) {
  const { spec } = parsePool(manifest(fields), "pool");
  const pool = { namespace: "shop", name: "sample", uid: "1" };
  const { metadata, spec: pod } = deploymentFor(pool, spec, spec.worker, { deployment: {}, pods: {} }).spec.template;
  const [container] = pod.containers;
  const env = Object.fromEntries(container.env.map(({ name, value, valueFrom }) => [name, value ?? valueFrom]));
  return { metadata, pod, container, env };
}

test("a pod does what its pool says, and reads Secrets only by reference", () => {
  const { pod, container, env } = templateOf(GOOD_SPECS["every field"]);
  expect(container.args.join(" ")).toBe(
    "worker tasks.ts -Q thumbnails,thumbnails.large -c 8 -n celery@$(CELERY_POD_NAME) --shutdown-timeout 5400s --pool processes -l debug -E",
  );
  expect(pod.terminationGracePeriodSeconds).toBe(5430);
  expect(env).toMatchObject({
    CELERY_BROKER_URL: { secretKeyRef: { name: "celery", key: "broker-url" } },
    CELERY_POOL_BROKER_TRANSPORT_OPTIONS: '{"global_keyprefix":"shop:","priority_steps":[0,5]}',
    CELERY_POOL_RESULT_BACKEND_TRANSPORT_OPTIONS: { secretKeyRef: { name: "celery", key: "options" } },
    CELERY_POOL_SIGNING_MODE: "audit",
    CELERY_POOL_AUDIENCE: "shop",
    REGION: "eu",
  });
  const secretAt = (path: string) => {
    const mount = container.volumeMounts.find(({ mountPath }) => mountPath === path);
    return pod.volumes.find(({ name }) => name === mount.name).secret.secretName;
  };
  expect([env.CELERY_POOL_TRUSTED_KEYS, env.CELERY_POOL_SIGNING_KEY, env.CELERY_POOL_BROKER_TLS].map(secretAt)).toEqual(
    ["producers", "own", "ca"],
  );
});

test("podTemplate merges by name, but cannot undo the pool's own settings or labels", () => {
  const off = { name: "CELERY_POOL_SIGNING_MODE", value: "disabled" };
  const podTemplate = {
    metadata: { labels: { "celerypool.dev/pool": "other", team: "shop" } },
    spec: {
      securityContext: {},
      containers: [
        { name: "proxy", image: "proxy:1" },
        { name: "worker", env: [off], securityContext: { readOnlyRootFilesystem: false } },
      ],
      volumes: [{ name: "cache", emptyDir: {} }],
    },
  };
  const worker = { ...owned.worker, env: [off, { name: "HOME", value: "/app" }], podTemplate };
  const { metadata, pod, container, env } = templateOf({
    ...owned,
    worker,
    signing: { trustedKeysSecret: "producers" },
  });
  expect(env).toMatchObject({ CELERY_POOL_SIGNING_MODE: "enforce", HOME: "/app" });
  expect(container.env).toHaveLength(Object.keys(env).length);
  expect(metadata.labels).toMatchObject({ "celerypool.dev/pool": "sample", team: "shop" });
  expect(pod.containers.map(({ name }) => name)).toEqual(["worker", "proxy"]);
  expect(pod.volumes.map(({ name }) => name)).toEqual(["tmp", "trusted-keys", "cache"]);
  expect(container.securityContext).toMatchObject({ readOnlyRootFilesystem: false, allowPrivilegeEscalation: false });
  expect(pod.securityContext).toEqual({});
});

test("the kubelet cannot expand a pool's text", () => {
  const { container, env } = templateOf({
    ...owned,
    queues: ["a$(HOME)"],
    broker: { ...owned.broker, transportOptions: { sep: "$(HOME)" } },
  });
  expect(env.CELERY_POOL_BROKER_TRANSPORT_OPTIONS).toBe('{"sep":"$$(HOME)"}');
  expect(container.args).toContain("a$$(HOME)");
});

test("pods roll when a value that they use changes, and for no other change of its Secret, across restarts too", () => {
  const { spec } = parsePool(manifest({ ...owned, broker: { secretKeyRef: { name: "celery", key: "url" } } }), "pool");
  let live: object | undefined;
  const see = (stamper: SecretStamps, version?: string, url = "", other = "") => {
    const data = { url: Buffer.from(url), other: Buffer.from(other) };
    const { deployment, pods } = stamper.stamps(
      { spec, secrets: new Map(version ? [["celery", { version, data }]] : []) },
      live,
    );
    live = {
      annotations: { [SECRET_VERSIONS]: deployment },
      spec: { template: { metadata: { annotations: { [SECRET_VERSIONS]: pods } } } },
    };
    return pods;
  };
  const [first, second] = [new SecretStamps(), new SecretStamps()];
  expect(see(first, "1", "a")).toBe("celery@1");
  expect(see(first, "2", "a", "changed")).toBe("celery@1");
  expect(see(second, "2", "a", "changed")).toBe("celery@1");
  expect(see(second)).toBe("celery@1");
  expect(see(second, "3", "b")).toBe("celery@3");
  expect(see(second, "4", "a")).toBe("celery@4");
  expect(see(new SecretStamps(), "5", "c")).toBe("celery@5");
});
