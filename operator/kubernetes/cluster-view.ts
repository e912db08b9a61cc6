import type { V1Deployment, V1Pod, V2HorizontalPodAutoscaler } from "@kubernetes/client-node";
import { PLURAL } from "../pool/pool.ts";
import { selectorOf } from "./api.ts";
import { MANAGED_BY } from "./deployment.ts";
import { Mirror, type MirrorSource } from "./mirror.ts";
import {
  type DeploymentView,
  type PodView,
  type PoolObject,
  type PoolView,
  viewDeployment,
  viewPod,
  viewPool,
} from "./objects.ts";

/** What the cluster holds around one pool's Deployment. */
export interface Surroundings {
  deployment: DeploymentView | undefined;
  pods: PodView[];
  /** Every pool that scales it, this one included. */
  pools: PoolView[];
  /** The names of the HorizontalPodAutoscalers that scale it. */
  autoscalers: string[];
}

interface Workloads {
  deployments: Mirror<V1Deployment, DeploymentView>;
  pods: Mirror<V1Pod, PodView>;
}

/**
 * The pools of one namespace, or of all, and what lies around them. Other people's Deployments and pods carry no label
 * of ours, so they are watched only in the namespaces that have a pool with `targetRef`.
 */
export class ClusterView {
  readonly #source: MirrorSource;
  readonly #pools: Mirror<PoolObject, PoolView>;
  readonly #autoscalers: Mirror<V2HorizontalPodAutoscaler, string>;
  readonly #owned: Workloads;
  readonly #adopted = new Map<string, Workloads>();

  constructor(source: MirrorSource, namespace: string | undefined) {
    this.#source = source;
    this.#owned = this.#watchWorkloads(namespace, selectorOf(MANAGED_BY));
    this.#pools = new Mirror(source, {
      resource: PLURAL,
      namespace,
      keep(object) {
        const value = viewPool(object);
        return { group: `${value.namespace}/${value.deployment}`, value };
      },
    });
    this.#autoscalers = new Mirror(source, {
      resource: "horizontalpodautoscalers",
      namespace,
      keep: ({ metadata, spec }) =>
        spec?.scaleTargetRef.kind === "Deployment"
          ? { group: `${metadata?.namespace}/${spec.scaleTargetRef.name}`, value: metadata?.name ?? "" }
          : undefined,
    });
  }

  get synced(): boolean {
    return [this.#pools, this.#autoscalers, this.#owned.deployments, this.#owned.pods].every(({ synced }) => synced);
  }

  /** Also starts and stops the watches that these pools need. */
  pools(): PoolView[] {
    const pools = this.#pools.all();
    const wanted = new Set(pools.filter(({ adopts }) => adopts).map(({ namespace }) => namespace));
    for (const namespace of wanted) {
      if (!this.#adopted.has(namespace)) this.#adopted.set(namespace, this.#watchWorkloads(namespace));
    }
    for (const [namespace, workloads] of this.#adopted) {
      if (!wanted.has(namespace) && this.#adopted.delete(namespace)) stopWatching(workloads);
    }
    return pools;
  }

  /** Undefined until all of it has been listed: an empty copy must not pass for an empty cluster. */
  around(pool: PoolView): Surroundings | undefined {
    const workloads = pool.adopts ? this.#adopted.get(pool.namespace) : this.#owned;
    if (!this.synced || !workloads?.deployments.synced || !workloads.pods.synced) return undefined;
    const key = `${pool.namespace}/${pool.deployment}`;
    return {
      deployment: workloads.deployments.group(key)[0],
      pods: workloads.pods.group(key),
      pools: this.#pools.group(key),
      autoscalers: this.#autoscalers.group(key),
    };
  }

  stop(): void {
    this.#pools.stop();
    this.#autoscalers.stop();
    for (const workloads of [this.#owned, ...this.#adopted.values()]) stopWatching(workloads);
  }

  #watchWorkloads(namespace: string | undefined, labelSelector?: string): Workloads {
    return {
      deployments: new Mirror(this.#source, {
        ...{ resource: "deployments", namespace, labelSelector },
        keep(object) {
          const value = viewDeployment(object);
          return { group: `${value.namespace}/${value.name}`, value };
        },
      }),
      pods: new Mirror(this.#source, {
        ...{ resource: "pods", namespace, labelSelector },
        keep(object) {
          const value = viewPod(object);
          return value && { group: `${object.metadata?.namespace}/${value.deployment}`, value };
        },
      }),
    };
  }
}

function stopWatching({ deployments, pods }: Workloads): void {
  deployments.stop();
  pods.stop();
}
