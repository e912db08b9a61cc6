import { join } from "node:path";
import { ROOT } from "../../../scripts/setup/paths.ts";
import { makeKeys } from "../../support/keys.ts";
import type { ClusterBroker } from "./brokers.ts";
import { eventually } from "./kubectl.ts";
import type { Namespace } from "./namespace.ts";

export const TYPESCRIPT_EXAMPLE = join(ROOT, "examples/typescript-pool");
export const PYTHON_EXAMPLE = join(ROOT, "examples/python-deployment");

export const podsOf = (pool: string) => `celerypool.dev/pool=${pool}`;

/** Makes the Secrets that the examples name, and gives the environment of a producer that they trust. */
export async function applySecrets(namespace: Namespace, broker: ClusterBroker, pool: string) {
  const producer = makeKeys("producer");
  await Promise.all([
    namespace.applySecret("celery", broker.secret),
    namespace.applySecret("producers", { "producer.pub": producer.publicPem }),
    namespace.applySecret(pool, { "worker.key": makeKeys("worker").privatePem }),
  ]);
  return { ...broker.env, CELERY_POOL_SIGNING_KEY: producer.privateFile };
}

/** Waits until the pool is ready and wants no pod, and the last of its pods is gone. */
export function untilAsleep(namespace: Namespace, pool: string, selector = podsOf(pool)) {
  const isAsleep = async () => {
    const { status } = await namespace.get("cwp", pool);
    const ready = status.conditions.find(({ type }: { type: string }) => type === "Ready");
    return (
      ready.status === "True" && status.desiredReplicas === 0 && (await namespace.list("pods", selector)).length === 0
    );
  };
  return eventually(`the pool ${pool} to sleep`, isAsleep, 180_000);
}
