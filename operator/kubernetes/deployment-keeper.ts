import type { V1Deployment } from "@kubernetes/client-node";
import { GROUP } from "../pool/pool.ts";
import { PoolProblem } from "../pool/problem.ts";
import type { WorkerSpec } from "../pool/spec.ts";
import { type Api, ApiError, FIELD_MANAGER, pathOf, tolerate } from "./api.ts";
import { deploymentFor } from "./deployment.ts";
import type { PoolEvents } from "./events.ts";
import { type DeploymentView, viewDeployment } from "./objects.ts";
import { covers } from "./overlay.ts";
import type { ScaledDeployment } from "./scaled-deployment.ts";
import type { Scene } from "./scene.ts";
import { SECRET_VERSIONS, SecretStamps, secretVersions } from "./secret-stamps.ts";

const POOL_GENERATION = `${GROUP}/pool-generation`;
/** Kept, so that `kubectl rollout restart` works. */
const RESTARTED_AT = "kubectl.kubernetes.io/restartedAt";
const RETRY_MS = 10_000;

/** Creates a pool's Deployment, and puts it right whenever it differs from what the pool says. */
export class DeploymentKeeper {
  readonly #api: Api;
  readonly #target: ScaledDeployment;
  readonly #events: PoolEvents;
  readonly #secrets = new SecretStamps();
  #checked: { inputs: string; problem?: PoolProblem; at: number } | undefined;
  /** The Deployment as the API server last stored it for us, with its defaults and whatever its webhooks added. */
  #accepted: string | undefined;

  constructor(api: Api, target: ScaledDeployment, events: PoolEvents) {
    this.#api = api;
    this.#target = target;
    this.#events = events;
  }

  /** `replicas` is used only to create it. */
  async keep(scene: Scene, worker: WorkerSpec, replicas: number): Promise<void> {
    const { deployment } = this.#target.look();
    const inputs = [scene.pool.generation, secretVersions(scene), deployment?.resourceVersion].join();
    const last = this.#checked;
    if (last?.inputs === inputs && deployment && !last.problem) return;
    if (last?.inputs === inputs && last.problem && Date.now() - last.at < RETRY_MS) throw last.problem;
    try {
      await this.#reconcile(scene, worker, deployment, replicas);
      this.#checked = { inputs, at: Date.now() };
    } catch (error) {
      const refused = error instanceof ApiError && [400, 403, 422].includes(error.status);
      const problem = refused
        ? new PoolProblem("DeploymentRefused", `Kubernetes refused the pool's Deployment: ${error.message}`)
        : error;
      if (problem instanceof PoolProblem) this.#checked = { inputs, problem, at: Date.now() };
      throw problem;
    }
  }

  async #reconcile(
    scene: Scene,
    worker: WorkerSpec,
    watched: DeploymentView | undefined,
    replicas: number,
  ): Promise<void> {
    const { namespace, name, uid } = scene.pool;
    const path = pathOf("deployments", namespace, name);
    // Only Deployments with our label are watched, so there may be one all the same.
    const live = watched ?? (await this.#api.get<V1Deployment>(path).then(viewDeployment, tolerate(404)));
    if (live && live.owner !== uid) {
      throw new PoolProblem(
        "NameTaken",
        `A Deployment named "${name}" exists and is not this pool's; rename the pool, delete that Deployment, or scale it with targetRef`,
      );
    }
    const wanted = this.#wanted(scene, worker, live);
    if (live === undefined) {
      const manifest = { ...wanted, spec: { ...wanted.spec, replicas } };
      this.#accepted = shapeOf(
        this.#target.remember(await this.#api.create(pathOf("deployments", namespace), manifest)),
      );
      if (replicas > 0) this.#target.changes.push({ from: 0, to: replicas });
      return this.#events.record("Normal", "Created", `Created Deployment ${name}.`);
    }
    const current = covers(live.annotations, wanted.metadata?.annotations);
    if (current && covers(live.labels, wanted.metadata?.labels) && this.#isUntouched(live, wanted)) {
      this.#accepted = shapeOf(live);
      return;
    }
    this.#accepted = shapeOf(this.#target.remember(await this.#api.patch(path, patchFor(live, wanted))));
    if (this.#accepted === shapeOf(live)) return;
    if (current)
      this.#events.record("Warning", "DriftRepaired", `Undid a change to Deployment ${name}; change the pool instead.`);
    else
      this.#events.record("Normal", "RollingOut", "Replacing the pods, since the pool or one of its Secrets changed.");
  }

  #wanted(scene: Scene, worker: WorkerSpec, live: DeploymentView | undefined): V1Deployment {
    const secrets = this.#secrets.stamps(scene, live);
    const restartedAt = live?.spec?.template.metadata?.annotations?.[RESTARTED_AT];
    return deploymentFor(scene.pool, scene.spec, worker, {
      deployment: { [POOL_GENERATION]: String(scene.pool.generation), [SECRET_VERSIONS]: secrets.deployment },
      pods: { [SECRET_VERSIONS]: secrets.pods, ...(restartedAt && { [RESTARTED_AT]: restartedAt }) },
    });
  }

  /** After a restart there is nothing to compare with, and rewriting every Deployment to find out would be a flood. */
  #isUntouched(live: DeploymentView, wanted: V1Deployment): boolean {
    if (this.#accepted !== undefined) return this.#accepted === shapeOf(live);
    return live.templateWriters.every((writer) => writer === FIELD_MANAGER) && covers(live.spec, wanted.spec);
  }
}

function shapeOf({ spec }: DeploymentView): string {
  return JSON.stringify([spec?.template, spec?.strategy]);
}

/** Replaces the whole template, which also removes what others added, and leaves the count alone. */
function patchFor(live: DeploymentView, { metadata, spec }: V1Deployment): object[] {
  const entries = (field: "labels" | "annotations"): object[] =>
    Object.keys(live[field]).length === 0
      ? [{ op: "add", path: `/metadata/${field}`, value: metadata?.[field] }]
      : Object.entries(metadata?.[field] ?? {}).map(([key, value]) => ({
          op: "add",
          path: `/metadata/${field}/${key.replace("/", "~1")}`,
          value,
        }));
  return [
    { op: "test", path: "/metadata/uid", value: live.uid },
    ...entries("labels"),
    ...entries("annotations"),
    { op: "add", path: "/spec/strategy", value: spec?.strategy },
    { op: "add", path: "/spec/template", value: spec?.template },
  ];
}
