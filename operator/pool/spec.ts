import { z } from "zod";
import { DEFAULT_SCALE_DOWN_DELAY_SECONDS, DEFAULT_TARGET_WAIT_SECONDS } from "../scaling/policy.ts";
import {
  duration,
  exactlyOne,
  intOrString,
  matching,
  notBoth,
  objectName,
  openObject,
  ruled,
  secretKey,
} from "./fields.ts";

export const DEFAULT_CONCURRENCY = 4;
const DEFAULT_LIMITS = { minReplicas: 0, maxReplicas: 10 };
const MAX_REPLICAS = 10_000;
const URL_WITH_PASSWORD = "://[^/@:]*:[^/]*@|://[^/@:;]*:[^;]*@|[?&]password=";

const connection = ruled(
  z.strictObject({
    url: ruled(z.string().min(1).max(2048), {
      cel: `!self.matches('${URL_WITH_PASSWORD}')`,
      holds: (url) => !new RegExp(URL_WITH_PASSWORD).test(url),
      message: "anyone who can read the pool could read this password; put the URL in a Secret and use secretKeyRef",
    })
      .optional()
      .describe("The URL as Celery takes it, when it holds no password."),
    secretKeyRef: z
      .strictObject({
        name: objectName.describe("A Secret in the pool's namespace."),
        key: secretKey.describe("The key that holds the URL."),
      })
      .optional()
      .describe("Where the URL is kept. A change reaches the operator and its pods without a restart by hand."),
    transportOptions: openObject
      .optional()
      .describe("Kombu's transport options, such as global_keyprefix, priority_steps or master_name. No passwords."),
    transportOptionsKey: secretKey
      .optional()
      .describe("Instead of transportOptions, when they hold a password: a key of the URL's Secret with them as JSON."),
    tlsSecret: objectName
      .optional()
      .describe("A Secret with ca.crt for a private authority, and tls.crt and tls.key for a client certificate."),
  }),
  exactlyOne("url", "secretKeyRef", "give either url or secretKeyRef"),
  notBoth("transportOptions", "transportOptionsKey", "give transportOptions or transportOptionsKey, not both"),
  notBoth(
    "url",
    "transportOptionsKey",
    "transportOptionsKey names a key of the URL's Secret; use secretKeyRef for the URL",
  ),
);

const quantities = z.record(z.string(), intOrString);
const texts = z.record(z.string(), z.string());

const worker = z.strictObject({
  image: z.string().min(1).max(512).describe("An image with your tasks, whose entry point is celery-pool."),
  imagePullPolicy: z.enum(["Always", "IfNotPresent", "Never"]).optional().describe("As in a container."),
  app: matching("^[^-]", 512, "give the path of the task module, such as tasks.ts").describe(
    "The module that exports the app, from the image's working directory.",
  ),
  pool: z
    .enum(["async", "processes"])
    .optional()
    .describe("How a pod runs tasks: async in one process, or processes for tasks that keep a core busy."),
  taskEvents: z.boolean().optional().describe("Send task events, for Flower and the like. Scaling does not need them."),
  logLevel: z.enum(["debug", "info", "warning", "error"]).optional().describe("The least that the worker logs."),
  shutdownTimeout: duration
    .default("1h")
    .describe("How long a pod may take to finish its tasks when it is removed. Its grace period is 30s more."),
  env: z
    .array(
      z.strictObject({
        name: z.string().min(1).max(253).describe("The variable's name."),
        value: z.string().optional().describe("Its value."),
        valueFrom: openObject.optional().describe("Where its value comes from, as in a container."),
      }),
    )
    .max(256)
    .optional()
    .describe("More variables for the worker. Those that the pool's own fields set cannot be replaced."),
  envFrom: z.array(openObject).max(64).optional().describe("ConfigMaps and Secrets to take variables from."),
  resources: z
    .strictObject({
      requests: quantities.optional().describe("What a pod is sure to get."),
      limits: quantities.optional().describe("The most that a pod may use."),
    })
    .optional()
    .describe("The worker container's resources."),
  podTemplate: z
    .strictObject({
      metadata: z
        .strictObject({
          labels: texts.optional().describe("More labels for the pods."),
          annotations: texts.optional().describe("More annotations for the pods."),
        })
        .optional()
        .describe("Labels and annotations."),
      spec: openObject.optional().describe("Any part of a pod's spec. The worker's container is named worker."),
    })
    .optional()
    .describe("Laid over the pod that the operator builds. Containers, volumes, mounts and variables merge by name."),
});

const signing = z.strictObject({
  mode: z
    .enum(["Enforce", "Audit", "Disabled"])
    .optional()
    .describe("Enforce (the default) quarantines what no trusted key signed. Audit runs it and counts it."),
  trustedKeysSecret: objectName.optional().describe("A Secret with the public keys of the producers, one an entry."),
  signingKeySecret: objectName
    .optional()
    .describe("A Secret with the private key that signs retries, callbacks and next steps."),
  audience: z.string().min(1).max(253).optional().describe("Refuse tasks that were signed for any other audience."),
  commandKeySecret: objectName
    .optional()
    .describe("With targetRef: a Secret with a private key, for draining workers that demand signed commands."),
});

const scaling = ruled(
  z.strictObject({
    minReplicas: z
      .int()
      .min(0)
      .max(MAX_REPLICAS)
      .default(DEFAULT_LIMITS.minReplicas)
      .describe("The fewest pods. At 0 an idle pool sleeps."),
    maxReplicas: z.int().min(1).max(MAX_REPLICAS).default(DEFAULT_LIMITS.maxReplicas).describe("The most pods."),
    targetWait: duration
      .optional()
      .describe(
        `How long a task should wait at most. The pool learns the rest. ${DEFAULT_TARGET_WAIT_SECONDS}s unless tasksPerReplica is set.`,
      ),
    tasksPerReplica: z
      .int()
      .min(1)
      .max(1_000_000)
      .optional()
      .describe("Instead of targetWait: one pod for this many ready and running tasks."),
    scaleDownDelay: duration
      .optional()
      .describe(`How long pods are kept after they were last needed. ${DEFAULT_SCALE_DOWN_DELAY_SECONDS}s unless set.`),
  }),
  {
    cel: "self.minReplicas <= self.maxReplicas",
    holds: ({ minReplicas, maxReplicas }) => minReplicas <= maxReplicas,
    message: "minReplicas is above maxReplicas; lower it, or raise maxReplicas",
  },
  notBoth("targetWait", "tasksPerReplica", "targetWait and tasksPerReplica are two policies; remove one"),
  {
    cel: "!has(self.targetWait) || (type(self.targetWait) == int ? self.targetWait > 0 : self.targetWait.matches('[1-9]'))",
    holds: ({ targetWait }) => targetWait === undefined || /[1-9]/.test(String(targetWait)),
    message: "no pool can keep a targetWait of zero; give one such as 5s",
  },
);

const queueName = matching("^[^, ]+$", 200, "give one queue an item, with no commas or spaces in its name");

export const specSchema = ruled(
  z.strictObject({
    queues: z
      .array(queueName)
      .min(1)
      .max(32)
      .refine((names) => new Set(names).size === names.length, "a queue is listed twice; remove one")
      .meta({ "x-kubernetes-list-type": "set" })
      .default(["celery"])
      .describe("The queues that the pool serves. Their work is added up."),
    concurrency: z
      .int()
      .min(1)
      .max(10_000)
      .optional()
      .describe(`Tasks that one pod runs at once. ${DEFAULT_CONCURRENCY} unless set; with targetRef it must be given.`),
    broker: connection.describe("The Redis or RabbitMQ that holds the queues."),
    resultBackend: connection
      .optional()
      .describe("Where workers store results, with the same fields as broker. The operator never connects to it."),
    worker: worker.optional().describe("The pods to run. The operator owns a Deployment named after the pool."),
    targetRef: z
      .strictObject({
        apiVersion: z.enum(["apps/v1"]).optional().describe("May be left out."),
        kind: z.enum(["Deployment"]).optional().describe("May be left out."),
        name: objectName.describe("A Deployment in the pool's namespace. It cannot be changed."),
      })
      .optional()
      .describe("Instead of worker: scale a Deployment of Celery workers that exists, Python ones too."),
    signing: signing.optional().describe("Which tasks the workers trust, and how they sign their own."),
    scaling: scaling.default(DEFAULT_LIMITS).describe("How many pods there may be, and what sets their number."),
    suspend: z.boolean().default(false).describe("Hold the count where it is, so that it can be set by hand."),
  }),
  exactlyOne(
    "worker",
    "targetRef",
    "give either worker (the operator runs the pods) or targetRef (it scales your Deployment)",
  ),
  {
    cel: "!has(self.worker) || (has(self.signing) && (has(self.signing.trustedKeysSecret) || (has(self.signing.mode) && self.signing.mode == 'Disabled')))",
    holds: ({ worker, signing }) => !worker || signing?.trustedKeysSecret !== undefined || signing?.mode === "Disabled",
    message:
      "set signing.trustedKeysSecret to a Secret of public keys, or signing.mode to Disabled to run unsigned tasks",
  },
  {
    cel: "!has(self.worker) || !has(self.signing) || !has(self.signing.commandKeySecret)",
    holds: ({ worker, signing }) => !worker || signing?.commandKeySecret === undefined,
    message: "pods of a pool with worker get no commands; remove signing.commandKeySecret",
  },
  {
    cel: "!has(self.targetRef) || has(self.concurrency)",
    holds: ({ targetRef, concurrency }) => !targetRef || concurrency !== undefined,
    message: "with targetRef, set concurrency to the number of tasks that one of its pods runs at once",
  },
  {
    cel: "!has(self.targetRef) || !has(self.signing) || !(has(self.signing.mode) || has(self.signing.trustedKeysSecret) || has(self.signing.signingKeySecret) || has(self.signing.audience))",
    holds: ({ targetRef, signing }) =>
      !targetRef || Object.keys(signing ?? {}).every((key) => key === "commandKeySecret"),
    message: "the operator cannot enforce signing in the pods of a targetRef; keep only signing.commandKeySecret",
  },
  {
    cel: "has(self.worker) == has(oldSelf.worker)",
    holds: () => true, // Only the API server has an earlier version to compare with.
    message: "worker and targetRef cannot be swapped on a live pool; delete the pool and create it again",
  },
  {
    cel: "!has(self.targetRef) || !has(oldSelf.targetRef) || self.targetRef.name == oldSelf.targetRef.name",
    holds: () => true,
    message: "targetRef.name cannot be changed; delete the pool, which hands its Deployment back, and create another",
  },
);

export type PoolSpec = z.output<typeof specSchema>;
export type WorkerSpec = z.output<typeof worker>;
export type ConnectionSpec = z.output<typeof connection>;
