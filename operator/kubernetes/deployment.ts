import type { V1Container, V1Deployment, V1EnvVar, V1PodSpec } from "@kubernetes/client-node";
import { API_VERSION, GROUP, KIND } from "../pool/pool.ts";
import type { ConnectionSpec, PoolSpec, WorkerSpec } from "../pool/spec.ts";
import { graceSeconds, workerArguments } from "../pool/worker-command.ts";
import type { PoolView } from "./objects.ts";
import { overlay } from "./overlay.ts";

export const MANAGED_BY = { "app.kubernetes.io/managed-by": "celery-pool" };
const METRICS_PORT = 9464;
const USER = 1000;

/** Annotations for the Deployment itself, and for its pods, where a change starts a rolling update. */
export interface Stamps {
  deployment: Record<string, string>;
  pods: Record<string, string>;
}

/** The Deployment of a pool with `worker`, without its count. */
export function deploymentFor(
  pool: Pick<PoolView, "namespace" | "name" | "uid">,
  spec: PoolSpec,
  worker: WorkerSpec,
  stamps: Stamps,
): V1Deployment {
  const { namespace, name, uid } = pool;
  const selector = { [`${GROUP}/pool`]: name };
  const labels = { "app.kubernetes.io/name": "celery-pool-worker", "app.kubernetes.io/instance": name };
  const { metadata, spec: podSpec } = worker.podTemplate ?? {};
  return {
    apiVersion: "apps/v1",
    kind: "Deployment",
    metadata: {
      namespace,
      name,
      labels: { ...labels, ...MANAGED_BY, ...selector },
      annotations: stamps.deployment,
      ownerReferences: [{ apiVersion: API_VERSION, kind: KIND, name, uid, controller: true, blockOwnerDeletion: true }],
    },
    spec: {
      selector: { matchLabels: selector },
      revisionHistoryLimit: 2,
      strategy: { type: "RollingUpdate", rollingUpdate: { maxSurge: "25%", maxUnavailable: 0 } },
      template: {
        metadata: {
          labels: { ...labels, ...metadata?.labels, ...MANAGED_BY, ...selector },
          annotations: { ...metadata?.annotations, ...stamps.pods },
        },
        spec: podFor(spec, worker, podSpec),
      },
    },
  };
}

function podFor(spec: PoolSpec, worker: WorkerSpec, template: unknown): V1PodSpec {
  const mounts = mountsFor(spec);
  const own = [...variablesFor(spec), ...mounts.map(({ variable, path }) => ({ name: variable, value: path }))];
  const probe = (path: string) => ({ httpGet: { path, port: "metrics" }, timeoutSeconds: 5 });
  const container: V1Container = {
    name: "worker",
    image: worker.image,
    imagePullPolicy: worker.imagePullPolicy,
    args: workerArguments({ ...spec, queues: spec.queues.map(escaped) }, worker, "$(CELERY_POD_NAME)"),
    env: overlay([{ name: "HOME", value: "/tmp" }], worker.env, "env"),
    envFrom: worker.envFrom,
    resources: worker.resources as V1Container["resources"],
    ports: [{ name: "metrics", containerPort: METRICS_PORT }],
    // Asked every second, so that a new pod counts as ready at once. It has ten minutes to load its tasks.
    startupProbe: { ...probe("/healthz"), periodSeconds: 1, failureThreshold: 600 },
    readinessProbe: { ...probe("/readyz"), periodSeconds: 2, failureThreshold: 5 },
    livenessProbe: { ...probe("/healthz"), periodSeconds: 10, failureThreshold: 6 },
    securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: ["ALL"] } },
    volumeMounts: [
      { name: "tmp", mountPath: "/tmp" },
      ...mounts.map(({ name, path }) => ({ name, mountPath: path, readOnly: true })),
    ],
  };
  const pod = overlay<V1PodSpec>(
    {
      automountServiceAccountToken: false,
      // A Service named celery-pool would otherwise add variables that look like our settings.
      enableServiceLinks: false,
      // As process 1, a worker that is still loading would never get its SIGTERM, and would work on for the whole grace period.
      shareProcessNamespace: true,
      terminationGracePeriodSeconds: graceSeconds(worker),
      securityContext: {
        runAsNonRoot: true,
        runAsUser: USER,
        runAsGroup: USER,
        fsGroup: USER,
        seccompProfile: { type: "RuntimeDefault" },
      },
      containers: [container],
      volumes: [
        { name: "tmp", emptyDir: {} },
        ...mounts.map(({ name, secretName }) => ({ name, secret: { secretName, defaultMode: 0o440 } })),
      ],
    },
    template,
  );
  // What the pool says must be what its pods do, so its own variables win. They come first, for `$(NAME)` to find them.
  const [merged = container, ...sidecars] = Array.isArray(pod.containers) ? pod.containers : [];
  const others = (Array.isArray(merged.env) ? merged.env : []).filter(
    (given) => !own.some(({ name }) => name === given?.name),
  );
  return { ...pod, containers: [{ ...merged, env: [...own, ...others] }, ...sidecars] };
}

function variablesFor({ broker, resultBackend, signing }: PoolSpec): V1EnvVar[] {
  return [
    { name: "CELERY_POD_NAME", valueFrom: { fieldRef: { fieldPath: "metadata.name" } } },
    { name: "CELERY_POOL_METRICS_PORT", value: String(METRICS_PORT) },
    { name: "CELERY_POOL_SIGNING_MODE", value: (signing?.mode ?? "Enforce").toLowerCase() },
    ...(signing?.audience ? [literal("CELERY_POOL_AUDIENCE", signing.audience)] : []),
    ...connectionVariables(broker, "CELERY_BROKER_URL", "CELERY_POOL_BROKER_TRANSPORT_OPTIONS"),
    ...(resultBackend
      ? connectionVariables(resultBackend, "CELERY_RESULT_BACKEND", "CELERY_POOL_RESULT_BACKEND_TRANSPORT_OPTIONS")
      : []),
  ];
}

function connectionVariables(spec: ConnectionSpec, urlName: string, optionsName: string): V1EnvVar[] {
  const { url = "", secretKeyRef: ref, transportOptions, transportOptionsKey: key } = spec;
  return [
    ref ? { name: urlName, valueFrom: { secretKeyRef: ref } } : literal(urlName, url),
    ...(ref && key ? [{ name: optionsName, valueFrom: { secretKeyRef: { name: ref.name, key } } }] : []),
    ...(transportOptions ? [literal(optionsName, JSON.stringify(transportOptions))] : []),
  ];
}

function literal(name: string, value: string): V1EnvVar {
  return { name, value: escaped(value) };
}

// The kubelet would read `$(NAME)` and `$$` in a variable or an argument.
function escaped(text: string): string {
  return text.replaceAll("$", () => "$$");
}

function mountsFor({
  broker,
  resultBackend,
  signing,
}: PoolSpec): Record<"name" | "path" | "variable" | "secretName", string>[] {
  const secrets: [string, string, string | undefined][] = [
    ["trusted-keys", "CELERY_POOL_TRUSTED_KEYS", signing?.trustedKeysSecret],
    ["signing-key", "CELERY_POOL_SIGNING_KEY", signing?.signingKeySecret],
    ["broker-tls", "CELERY_POOL_BROKER_TLS", broker.tlsSecret],
    ["backend-tls", "CELERY_POOL_RESULT_BACKEND_TLS", resultBackend?.tlsSecret],
  ];
  return secrets.flatMap(([name, variable, secretName]) =>
    secretName === undefined ? [] : [{ name, variable, secretName, path: `/etc/celery-pool/${name}` }],
  );
}
