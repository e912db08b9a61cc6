import { GROUP, PLURAL } from "../pool/pool.ts";
import { type Api, pathOf, tolerate } from "./api.ts";
import type { PoolView } from "./objects.ts";

/** Keeps a pool with `targetRef` until its Deployment has been handed back. */
export const FINALIZER = `${GROUP}/hand-back`;

/** True once the pool is as wanted. A conflict leaves it to the next pass, which has the newer pool. */
export async function setFinalizer(api: Api, pool: PoolView, wanted: boolean): Promise<boolean> {
  const { namespace, name, resourceVersion } = pool;
  if (pool.finalizers.includes(FINALIZER) === wanted) return true;
  const finalizers = wanted ? [...pool.finalizers, FINALIZER] : pool.finalizers.filter((one) => one !== FINALIZER);
  const patch = { metadata: { resourceVersion, finalizers } };
  return (await api.patch(pathOf(PLURAL, namespace, name), patch).catch(tolerate(404, 409))) !== undefined;
}
