// biome-ignore lint/suspicious/noExplicitAny: wrong pools have any shape
type Fields = Record<string, any>;

export const owned = {
  broker: { url: "redis://redis:6379/0" },
  worker: { image: "example.com/tasks:1", app: "tasks.ts" },
  signing: { mode: "Disabled" },
};
export const adopted = { broker: owned.broker, targetRef: { name: "django" }, concurrency: 2 };

export function manifest(spec: Fields, name = "sample"): Fields {
  return JSON.parse(
    JSON.stringify({ apiVersion: "celerypool.dev/v1alpha1", kind: "CeleryWorkerPool", metadata: { name }, spec }),
  );
}

const secretKeyRef = { name: "celery", key: "broker-url" };

/** Both `parsePool` and a real API server must accept these. */
export const GOOD_SPECS: Record<string, Fields> = {
  "the least with worker": owned,
  "the least with targetRef": adopted,
  "a user and a failover list": { ...owned, broker: { url: "amqp://guest@one:5672;amqp://guest@two:5672" } },
  "durations as numbers and as text": { ...owned, scaling: { targetWait: 5, scaleDownDelay: "1h30m" } },
  "a command key": { ...adopted, signing: { commandKeySecret: "commands" } },
  "every field": {
    queues: ["thumbnails", "thumbnails.large"],
    concurrency: 8,
    broker: { secretKeyRef, transportOptions: { global_keyprefix: "shop:", priority_steps: [0, 5] }, tlsSecret: "ca" },
    resultBackend: { secretKeyRef, transportOptionsKey: "options" },
    worker: {
      ...owned.worker,
      imagePullPolicy: "Never",
      pool: "processes",
      taskEvents: true,
      logLevel: "debug",
      shutdownTimeout: "1.5h",
      env: [{ name: "REGION", value: "eu" }],
      envFrom: [{ configMapRef: { name: "settings" } }],
      resources: { requests: { cpu: "100m" }, limits: { cpu: 1, memory: "1Gi" } },
      podTemplate: { metadata: { labels: { team: "shop" } }, spec: { nodeSelector: { disk: "ssd" } } },
    },
    signing: { mode: "Audit", trustedKeysSecret: "producers", signingKeySecret: "own", audience: "shop" },
    scaling: { minReplicas: 1, maxReplicas: 50, tasksPerReplica: 20, scaleDownDelay: "0s" },
    suspend: true,
  },
};

/** Both must refuse these, with these words. */
export const BAD_SPECS: [Fields, string][] = [
  [{ broker: owned.broker }, "give either worker"],
  [{ ...owned, ...adopted }, "give either worker"],
  [{ ...owned, signing: undefined }, "set signing.trustedKeysSecret"],
  [{ ...owned, signing: { mode: "Audit" } }, "set signing.trustedKeysSecret"],
  [{ ...owned, signing: { mode: "Disabled", commandKeySecret: "key" } }, "remove signing.commandKeySecret"],
  [{ ...adopted, concurrency: undefined }, "with targetRef, set concurrency"],
  [{ ...adopted, signing: { mode: "Enforce" } }, "keep only signing.commandKeySecret"],
  [{ ...adopted, targetRef: { name: "other/django" } }, "in the pool's own namespace"],
  [{ ...owned, broker: {} }, "give either url or secretKeyRef"],
  [{ ...owned, broker: { ...owned.broker, secretKeyRef } }, "give either url or secretKeyRef"],
  [{ ...owned, broker: { secretKeyRef: { name: "../other", key: "url" } } }, "in the pool's own namespace"],
  [{ ...owned, broker: { secretKeyRef: { name: "celery", key: "a b" } } }, "give a key of the Secret"],
  [{ ...owned, broker: { url: "redis://:hunter2@redis" } }, "put the URL in a Secret"],
  [{ ...owned, broker: { url: "amqp://one;amqp://user:hunter2@two" } }, "put the URL in a Secret"],
  [{ ...owned, broker: { url: "redis://:hunter2;x@redis" } }, "put the URL in a Secret"],
  [{ ...owned, broker: { ...owned.broker, transportOptionsKey: "options" } }, "use secretKeyRef for the URL"],
  [{ ...owned, broker: { secretKeyRef, transportOptions: {}, transportOptionsKey: "options" } }, "not both"],
  [{ ...owned, queues: ["one,two"] }, "one queue an item"],
  [{ ...owned, worker: { ...owned.worker, app: "--help" } }, "the path of the task module"],
  [{ ...owned, scaling: { minReplicas: 11 } }, "minReplicas is above maxReplicas"],
  [{ ...owned, scaling: { targetWait: "5s", tasksPerReplica: 5 } }, "two policies; remove one"],
  [{ ...owned, scaling: { targetWait: "soon 1" } }, "write a duration like"],
  [{ ...owned, scaling: { targetWait: "0s" } }, "a targetWait of zero"],
  [{ ...owned, scaling: { scaleDownDelay: -1 } }, "write a duration like"],
];
