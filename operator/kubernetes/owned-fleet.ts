import type { FleetState, Plan } from "../loop/fleet.ts";
import type { DeploymentKeeper } from "./deployment-keeper.ts";
import { asFleetPod, type ScaledDeployment } from "./scaled-deployment.ts";
import type { DeploymentFleet, Scene } from "./scene.ts";

/** The pods of a pool with `worker`. They get no commands: idle ones go first, and any other drains on SIGTERM. */
export class OwnedFleet implements DeploymentFleet {
  readonly #poolUid: string;
  readonly #target: ScaledDeployment;
  readonly #keeper: DeploymentKeeper;

  constructor(poolUid: string, target: ScaledDeployment, keeper: DeploymentKeeper) {
    this.#poolUid = poolUid;
    this.#target = target;
    this.#keeper = keeper;
  }

  state(): FleetState {
    const { deployment, pods } = this.#target.look();
    if (deployment?.owner !== this.#poolUid) return { replicas: 0, pods: [] };
    return { replicas: deployment.replicas, pods: pods.map(asFleetPod) };
  }

  async apply(plan: Plan, scene: Scene): Promise<void> {
    const { worker, scaling, suspend } = scene.spec;
    try {
      await this.#resize(plan);
    } finally {
      // After the count, so that a template which Kubernetes refuses does not stop the old one from being scaled.
      if (worker) await this.#keeper.keep(scene, worker, Math.max(plan.replicas, suspend ? 0 : scaling.minReplicas));
    }
  }

  async #resize({ replicas, pods }: Plan): Promise<void> {
    const { deployment } = this.#target.look();
    if (deployment?.owner !== this.#poolUid || deployment.replicas === replicas) return;
    if (replicas < deployment.replicas && replicas > 0) {
      const live = pods.filter(({ phase }) => phase !== "draining");
      await this.#target.markToGo(live.slice(0, Math.max(0, live.length - replicas)).map(({ name }) => name));
    }
    await this.#target.scale(deployment, replicas);
  }
}
