import { stringify } from "yaml";

export const FROM_SECRET = { secretKeyRef: { name: "celery", key: "url" } };

/** A pool named `demo`, and any other objects, as one YAML file. */
export function manifest(spec: object, ...others: object[]): string {
  const pool = {
    apiVersion: "celerypool.dev/v1alpha1",
    kind: "CeleryWorkerPool",
    metadata: { name: "demo" },
    spec: {
      concurrency: 2,
      broker: FROM_SECRET,
      resultBackend: { secretKeyRef: { name: "celery", key: "backend" } },
      worker: { image: "unused", app: "tasks.mjs" },
      signing: { trustedKeysSecret: "producers" },
      scaling: { maxReplicas: 2, targetWait: "1s", scaleDownDelay: "1s" },
      ...spec,
    },
  };
  return [pool, ...others].map((object) => stringify(object)).join("---\n");
}

export function secret(name: string, stringData: Record<string, string>): object {
  return { apiVersion: "v1", kind: "Secret", metadata: { name }, stringData };
}
