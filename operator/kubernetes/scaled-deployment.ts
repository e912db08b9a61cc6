import { setTimeout as sleep } from "node:timers/promises";
import type { V1Deployment, V1Pod, V1PodList, V1Scale } from "@kubernetes/client-node";
import { fewAtOnce } from "../loop/few-at-once.ts";
import type { Pod } from "../loop/fleet.ts";
import { type Api, FIELD_MANAGER, pathOf, selectorOf, tolerate } from "./api.ts";
import type { Surroundings } from "./cluster-view.ts";
import { DELETION_COST, type DeploymentView, hasCaughtUp, type PodView, viewDeployment, viewPod } from "./objects.ts";

/** Lower than any cost that someone else is likely to have set. */
const LOWEST_COST = String(-(2 ** 31) + 1);
/** Costs and the count reach the ReplicaSet's controller by separate watches, and the costs must be first. */
const COST_HEAD_START_MS = 300;
const OWN_WRITE_LIFE_MS = 10_000;

export interface ForeignWrite {
  writers: string[];
  at: number;
}

/** The Deployment that a pool scales, as the watches show it, with our own writes laid over until they catch up. */
export class ScaledDeployment {
  /** Changes of the count that we made, until someone takes them to report. */
  readonly changes: { from: number; to: number }[] = [];
  /** The last time that someone else changed the count. */
  foreignWrite: ForeignWrite | undefined;

  readonly #api: Api;
  readonly #namespace: string;
  readonly #watched: () => Surroundings;
  #written: { deployment: DeploymentView; at: number } | undefined;
  readonly #writtenPods = new Map<string, PodView>();
  #known: { uid: string; replicas: number } | undefined;
  #scaling = 0;

  constructor(api: Api, namespace: string, watched: () => Surroundings) {
    this.#api = api;
    this.#namespace = namespace;
    this.#watched = watched;
  }

  look(): Surroundings {
    const around = this.#watched();
    if (this.#written) {
      const caughtUp = hasCaughtUp(around.deployment?.resourceVersion ?? "", this.#written.deployment.resourceVersion);
      if (caughtUp || Date.now() - this.#written.at > OWN_WRITE_LIFE_MS) this.#written = undefined;
    }
    for (const [name, { resourceVersion }] of this.#writtenPods) {
      const watched = around.pods.find((pod) => pod.name === name);
      if (!watched || hasCaughtUp(watched.resourceVersion, resourceVersion)) this.#writtenPods.delete(name);
    }
    const deployment = this.#written?.deployment ?? around.deployment;
    this.#noteCount(deployment);
    return { ...around, deployment, pods: around.pods.map((pod) => this.#writtenPods.get(pod.name) ?? pod) };
  }

  /** Takes the API server's answer to a write. */
  remember(object: V1Deployment): DeploymentView {
    this.#written = { deployment: viewDeployment(object), at: Date.now() };
    return this.#written.deployment;
  }

  /** Does nothing if the count is no longer the one in `from`: the next pass decides afresh. */
  async scale(from: DeploymentView, to: number): Promise<void> {
    const { namespace, name, uid } = from;
    const path = pathOf("deployments", namespace, name, "scale");
    let resourceVersion: string | undefined = from.resourceVersion;
    this.#scaling++;
    try {
      // Its controller writes the status often, and each such write is a conflict.
      for (let attempt = 0; attempt < 5; attempt++) {
        const scale = {
          apiVersion: "autoscaling/v1",
          kind: "Scale",
          metadata: { namespace, name, uid, resourceVersion },
        };
        const written = await this.#api
          .replace<V1Scale>(path, { ...scale, spec: { replicas: to } })
          .catch(tolerate(409));
        if (written) {
          const deployment = { ...from, replicas: to, resourceVersion: written.metadata?.resourceVersion ?? "" };
          this.#written = { deployment, at: Date.now() };
          this.#known = { uid, replicas: to };
          this.changes.push({ from: from.replicas, to });
          return;
        }
        const fresh: V1Scale = await this.#api.get(path);
        if ((fresh.spec?.replicas ?? 0) !== from.replicas || fresh.metadata?.uid !== uid) return;
        resourceVersion = fresh.metadata.resourceVersion;
      }
    } finally {
      this.#scaling--;
    }
  }

  async annotate(pod: string, annotations: Record<string, string | null>): Promise<void> {
    const path = pathOf("pods", this.#namespace, pod);
    const written = await this.#api.patch<V1Pod>(path, { metadata: { annotations } }).catch(tolerate(404));
    const view = written && viewPod(written);
    if (view) this.#writtenPods.set(pod, view);
  }

  /** Makes these pods, and no others, the first to go. Costs are written only now, just before a scale-in. */
  async markToGo(names: string[]): Promise<void> {
    const wrong = this.look().pods.filter((pod) => !pod.terminating && names.includes(pod.name) !== isMarkedToGo(pod));
    await fewAtOnce(wrong, ({ name }) =>
      this.annotate(name, { [DELETION_COST]: names.includes(name) ? LOWEST_COST : null }),
    );
    if (wrong.length > 0 && names.length > 0) await sleep(COST_HEAD_START_MS);
  }

  /** Straight from the API server, for when a watch that lags could cost a task. */
  async listPods({ name, spec }: DeploymentView): Promise<PodView[]> {
    const labelSelector = selectorOf(spec?.selector.matchLabels ?? {});
    const { items } = await this.#api.get<V1PodList>(pathOf("pods", this.#namespace), { labelSelector });
    return items.flatMap((item) => viewPod(item) ?? []).filter(({ deployment }) => deployment === name);
  }

  #noteCount(deployment: DeploymentView | undefined): void {
    if (deployment === undefined || this.#scaling > 0) return;
    const { uid, replicas, replicaWriters } = deployment;
    // A write of ours may have landed although its answer was lost.
    if (this.#known?.uid === uid && this.#known.replicas !== replicas && !replicaWriters.includes(FIELD_MANAGER)) {
      this.foreignWrite = { writers: replicaWriters, at: Date.now() };
    }
    this.#known = { uid, replicas };
  }
}

export function isMarkedToGo({ deletionCost }: PodView): boolean {
  return deletionCost === LOWEST_COST;
}

export function asFleetPod({ name, terminating, drainRecord, ready, runningSince }: PodView): Pod {
  return {
    name,
    runningSince,
    phase: terminating || drainRecord !== undefined ? "draining" : ready ? "ready" : "starting",
  };
}
