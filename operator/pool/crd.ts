import { z } from "zod";
import { GROUP, KIND, MAX_NAME_LENGTH, PLURAL, VERSION } from "./pool.ts";
import { specSchema } from "./spec.ts";
import { statusSchema } from "./status.ts";

/** The subset of JSON Schema that Kubernetes calls structural. */
export interface Structural {
  type?: string;
  description?: string;
  default?: unknown;
  enum?: unknown[];
  required?: string[];
  properties?: Record<string, Structural>;
  items?: Structural;
  additionalProperties?: Structural | boolean;
  [keyword: string]: unknown;
}

export function structuralSchema(schema: z.ZodType): Structural {
  return toStructural(z.toJSONSchema(schema, { io: "input" }) as Structural);
}

function toStructural(source: Structural): Structural {
  const { $schema: _, propertyNames: __, anyOf, properties, items, additionalProperties: values, ...node } = source;
  if (node.maximum === Number.MAX_SAFE_INTEGER) delete node.maximum;
  if (node.minimum === Number.MIN_SAFE_INTEGER) delete node.minimum;
  if (anyOf) return { ...node, "x-kubernetes-int-or-string": true, maxLength: 32 };
  if (items) return { ...node, items: toStructural(items) };
  if (properties) {
    const fields = Object.entries(properties).map(([name, field]) => [name, toStructural(field)]);
    return { ...node, properties: Object.fromEntries(fields) };
  }
  if (typeof values !== "object") return node;
  return Object.keys(values).length === 0
    ? { ...node, "x-kubernetes-preserve-unknown-fields": true }
    : { ...node, additionalProperties: toStructural(values) };
}

const COLUMNS = [
  { name: "Ready", type: "string", jsonPath: '.status.conditions[?(@.type=="Ready")].status' },
  { name: "Pods", type: "integer", jsonPath: ".status.readyReplicas" },
  { name: "Desired", type: "integer", jsonPath: ".status.desiredReplicas" },
  { name: "Waiting", type: "integer", jsonPath: ".status.queue.ready" },
  { name: "Running", type: "integer", jsonPath: ".status.queue.running" },
  { name: "Scheduled", type: "integer", jsonPath: ".status.queue.scheduled" },
  { name: "Age", type: "date", jsonPath: ".metadata.creationTimestamp" },
  { name: "Why", type: "string", jsonPath: ".status.message" },
  { name: "Min", type: "integer", jsonPath: ".spec.scaling.minReplicas", priority: 1 },
  { name: "Max", type: "integer", jsonPath: ".spec.scaling.maxReplicas", priority: 1 },
  { name: "Quarantined", type: "integer", jsonPath: ".status.queue.quarantined", priority: 1 },
];

export function customResourceDefinition(annotations?: Record<string, string>): object {
  const openAPIV3Schema: Structural = {
    type: "object",
    description: "Celery workers for a set of queues, at the size that the queues need.",
    required: ["spec"],
    "x-kubernetes-validations": [
      {
        rule: `self.metadata.name.size() <= ${MAX_NAME_LENGTH}`,
        message: `a pool's name labels its pods; shorten it to ${MAX_NAME_LENGTH} characters`,
      },
    ],
    properties: {
      apiVersion: { type: "string" },
      kind: { type: "string" },
      metadata: { type: "object" },
      spec: {
        description: "The queues, the workers that serve them, and how many there may be.",
        ...structuralSchema(specSchema),
      },
      status: { description: "What the operator last saw and decided.", ...structuralSchema(statusSchema) },
    },
  };
  return {
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `${PLURAL}.${GROUP}`, annotations },
    spec: {
      group: GROUP,
      scope: "Namespaced",
      names: { kind: KIND, listKind: `${KIND}List`, plural: PLURAL, singular: KIND.toLowerCase(), shortNames: ["cwp"] },
      versions: [
        {
          name: VERSION,
          served: true,
          storage: true,
          subresources: { status: {} },
          additionalPrinterColumns: COLUMNS,
          schema: { openAPIV3Schema },
        },
      ],
    },
  };
}
