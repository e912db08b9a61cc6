import { Drainer } from "../adoption/drainer.ts";
import type { RemoteWorkers } from "../adoption/remote-workers.ts";
import { Background } from "../loop/background.ts";
import type { FleetState, Plan } from "../loop/fleet.ts";
import { type Finding, PoolProblem, someOf } from "../pool/problem.ts";
import type { PoolEvents } from "./events.ts";
import { DRAIN_RECORD, type PodView } from "./objects.ts";
import { isRollingOut, podsToDrain, safeCount } from "./scale-in.ts";
import { asFleetPod, isMarkedToGo, type ScaledDeployment } from "./scaled-deployment.ts";
import type { DeploymentFleet, Scene } from "./scene.ts";

/** How long Kubernetes is given to delete the pods of a scale-in, before they are put back to work. */
const REMOVAL_MS = 10_000;
const PATIENCE_MS = 15_000;

/** The pods of someone else's Deployment. Only its count and its pods' annotations are written. */
export class AdoptedFleet implements DeploymentFleet {
  readonly #target: ScaledDeployment;
  readonly #events: PoolEvents;
  readonly #drainer: Drainer;
  readonly #job = new Background();
  #plan: Plan = { replicas: 0, pods: [] };
  #removal: { pods: string[]; kept: string[]; count: number; at: number } | undefined;
  #rolloutInWaySince: number | undefined;
  /** A pause between steps, which ends as soon as the counts or the pods change. */
  #rest: { until: number; situation: string } | undefined;

  constructor(target: ScaledDeployment, events: PoolEvents) {
    this.#target = target;
    this.#events = events;
    this.#drainer = new Drainer((pod, record) => target.annotate(pod, { [DRAIN_RECORD]: record ?? null }));
  }

  /** Pods that are being emptied still count in the Deployment, but not here. */
  state(): FleetState {
    const { deployment, pods } = this.#target.look();
    const staying = pods.filter(({ terminating, drainRecord }) => !terminating && drainRecord === undefined).length;
    const draining = this.#live().length - staying;
    const replicas = deployment?.replicas ?? 0;
    return {
      replicas: Math.max(replicas - draining, Math.min(replicas, staying)),
      pods: pods.map(asFleetPod),
      missing: deployment === undefined,
    };
  }

  async apply(plan: Plan, { pool, workers }: Scene): Promise<void> {
    const { deployment } = this.#target.look();
    if (deployment === undefined) {
      throw new PoolProblem("TargetMissing", `There is no Deployment "${pool.deployment}" beside the pool; create it`);
    }
    await this.#move(plan, workers);
  }

  /** Leaves at least one pod, and all of them consuming. */
  async handBack(workers: RemoteWorkers | undefined): Promise<boolean> {
    const { deployment } = this.#target.look();
    if (deployment === undefined) return true;
    const settled = !this.#job.running && deployment.replicas > 0 && !this.#live().some(isTouched);
    if (!settled) await this.#move({ replicas: Math.max(1, deployment.replicas), pods: [] }, workers);
    return settled;
  }

  finding(): Finding | undefined {
    if (Date.now() - (this.#rolloutInWaySince ?? Date.now()) < PATIENCE_MS) return this.#drainer.finding(Date.now());
    const message = "During a rolling update Kubernetes may remove any pod, so none goes until it has finished.";
    return { type: "DrainBlocked", reason: "RollingUpdate", message };
  }

  stop(): Promise<void> {
    return this.#job.finished();
  }

  async #move(plan: Plan, workers: RemoteWorkers | undefined): Promise<void> {
    this.#plan = plan;
    const { deployment } = this.#target.look();
    if (deployment === undefined) return;
    if (plan.replicas > deployment.replicas) await this.#target.scale(deployment, plan.replicas);
    const shrinking = plan.replicas < deployment.replicas;
    const inWay = shrinking && plan.replicas > 0 && isRollingOut(this.#live());
    this.#rolloutInWaySince = inWay ? (this.#rolloutInWaySince ?? Date.now()) : undefined;
    if (this.#awaitsRemoval()) return;
    if (workers && (shrinking || this.#live().some(isTouched))) {
      const resting = this.#rest && Date.now() < this.#rest.until && this.#rest.situation === this.#situation();
      if (!resting) this.#job.start(() => this.#step(workers));
      if (this.#job.error) throw this.#job.error;
    } else {
      this.#job.error = undefined;
      this.#rest = undefined;
      this.#drainer.forget();
    }
  }

  async #step(workers: RemoteWorkers): Promise<undefined> {
    this.#rest = undefined;
    const [live, situation] = [this.#live(), this.#situation()];
    const { replicas: wanted, pods } = this.#plan;
    const shrinking = wanted < (this.#target.look().deployment?.replicas ?? 0);
    const leaving = shrinking
      ? podsToDrain(
          live,
          wanted,
          pods.map(({ name }) => name),
        )
      : [];
    const empty = await this.#drainer.step(
      workers,
      leaving,
      live.filter((pod) => !leaving.includes(pod)),
    );
    await this.#target.markToGo(empty);
    if (shrinking) await this.#remove(live.filter(({ name }) => empty.includes(name)));
    const moving = live.filter((pod) => leaving.includes(pod) || isTouched(pod));
    this.#rest = { until: Date.now() + this.#drainer.restMs(moving, Date.now()), situation };
  }

  #situation(): string {
    const pods = this.#live().map(({ name, runningSince }) => `${name} ${runningSince}`);
    return [this.#plan.replicas, this.#target.look().deployment?.replicas, ...pods].join();
  }

  async #remove(emptied: PodView[]): Promise<void> {
    const { deployment } = this.#target.look();
    if (deployment === undefined || (emptied.length === 0 && this.#live().length >= deployment.replicas)) return;
    const live = (await this.#target.listPods(deployment)).filter(({ terminating }) => !terminating);
    // A container that has started since is consuming again.
    const unchanged = (pod: PodView): boolean =>
      emptied.some(({ name, runningSince }) => name === pod.name && runningSince === pod.runningSince);
    const pods = live.filter(unchanged).map(({ name }) => name);
    const count = safeCount(live, pods, deployment.replicas, this.#plan.replicas);
    if (count === deployment.replicas) return;
    await this.#target.scale(deployment, count);
    // Which of the pods that run nothing Kubernetes takes is of no account.
    const kept = live.filter(({ name, runningSince }) => runningSince !== undefined && !pods.includes(name));
    this.#removal = {
      pods: live.filter((pod) => !kept.includes(pod)).map(({ name }) => name),
      kept: kept.map(({ name }) => name),
      count,
      at: Date.now(),
    };
  }

  /** Until Kubernetes has acted on a scale-in, its pods must stay empty. Then checks who went. */
  #awaitsRemoval(): boolean {
    if (this.#removal === undefined) return false;
    const { pods, kept, count, at } = this.#removal;
    const live = this.#live().map(({ name }) => name);
    const left = [...pods, ...kept].filter((name) => live.includes(name));
    if (left.length > count && Date.now() - at < REMOVAL_MS) return true;
    this.#removal = undefined;
    const lost = kept.filter((name) => !live.includes(name));
    if (lost.length > 0 && pods.some((name) => live.includes(name))) {
      this.#events.record(
        "Warning",
        "OtherPodRemoved",
        `Kubernetes removed ${someOf(lost)} in place of a pod that was drained.`,
      );
    }
    return false;
  }

  #live(): PodView[] {
    return this.#target.look().pods.filter(({ terminating }) => !terminating);
  }
}

function isTouched(pod: PodView): boolean {
  return pod.drainRecord !== undefined || isMarkedToGo(pod);
}
