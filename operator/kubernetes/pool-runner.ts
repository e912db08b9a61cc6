import { ConfigError, messageOf } from "../../celery/errors.ts";
import type { Log } from "../../celery/log.ts";
import type { BrokerLinks } from "../loop/broker-links.ts";
import { everySecond } from "../loop/every-second.ts";
import type { Plan } from "../loop/fleet.ts";
import { type Pass, PoolLoop } from "../loop/pool-loop.ts";
import type { PoolFigures } from "../metrics.ts";
import { secretUses } from "../pool/connection.ts";
import { API_VERSION, KIND, parsePool, policyOf } from "../pool/pool.ts";
import { PoolProblem } from "../pool/problem.ts";
import type { PoolSpec } from "../pool/spec.ts";
import type { Policy } from "../scaling/policy.ts";
import { AdoptedFleet } from "./adopted-fleet.ts";
import { type Api, ApiError } from "./api.ts";
import type { ClusterView, Surroundings } from "./cluster-view.ts";
import { DeploymentKeeper } from "./deployment-keeper.ts";
import { applyProblem, brokerProblem, podProblem, warnings } from "./diagnosis.ts";
import { PoolEvents } from "./events.ts";
import { FINALIZER, setFinalizer } from "./finalizer.ts";
import type { PoolView } from "./objects.ts";
import { OwnedFleet } from "./owned-fleet.ts";
import { PoolLink } from "./pool-link.ts";
import { PoolReporter } from "./pool-reporter.ts";
import { type Rivalry, rivalry } from "./rivals.ts";
import { ScaledDeployment } from "./scaled-deployment.ts";
import type { DeploymentFleet, Scene } from "./scene.ts";
import { secretVersions } from "./secret-stamps.ts";
import type { SecretCache, SecretVersion } from "./secrets.ts";

const HAND_BACK_MS = 5 * 60_000;

/** What all pools share. */
export interface Services {
  /** Scaling has connections of its own, so that it never waits behind other pools' status writes. */
  api: { scaling: Api; routine: Api };
  secrets: SecretCache;
  links: BrokerLinks;
  log: Log;
  onPass(pass: Pass): void;
}

/** Takes one pool through the loop every second, from whatever the cluster and the broker hold at that moment. */
export class PoolRunner {
  readonly #services: Services;
  readonly #view: ClusterView;
  readonly #events: PoolEvents;
  readonly #target: ScaledDeployment;
  readonly #fleet: DeploymentFleet;
  readonly #link: PoolLink;
  readonly #reporter: PoolReporter;
  readonly #loop: PoolLoop;
  readonly #stopTicking: () => Promise<void>;
  #pool: PoolView;
  #around: Surroundings;
  #parsed: { generation: number; spec: PoolSpec; policy: Policy } | undefined;
  #linkedAt = "";
  #handingBackSince: number | undefined;

  constructor(services: Services, view: ClusterView, pool: PoolView, around: Surroundings) {
    const { api, links } = services;
    const log = services.log.child({ namespace: pool.namespace, pool: pool.name });
    [this.#services, this.#view, this.#pool, this.#around] = [services, view, pool, around];
    this.#events = new PoolEvents(api.routine, log, pool);
    this.#target = new ScaledDeployment(api.scaling, pool.namespace, () => view.around(this.#pool) ?? this.#around);
    this.#fleet = pool.adopts
      ? new AdoptedFleet(this.#target, this.#events)
      : new OwnedFleet(pool.uid, this.#target, new DeploymentKeeper(api.routine, this.#target, this.#events));
    this.#link = new PoolLink(links, log, this.#events);
    this.#reporter = new PoolReporter(api.routine, log, this.#events, pool);
    this.#loop = new PoolLoop(pool.status.learned);
    let lastCause: string | undefined;
    this.#stopTicking = everySecond(
      () => this.#tick(),
      (error) => {
        if (messageOf(error) !== lastCause) log.error({ cause: messageOf(error) }, "a pass failed; still trying");
        lastCause = messageOf(error);
      },
    );
  }

  get figures(): PoolFigures {
    return this.#reporter.figures;
  }

  async stop(): Promise<void> {
    await this.#stopTicking();
    await this.#fleet.stop?.();
    await this.#link.close();
  }

  async #tick(): Promise<void> {
    const around = this.#view.around(this.#pool);
    const pool = around?.pools.find(({ uid }) => uid === this.#pool.uid);
    if (around === undefined || pool === undefined) return;
    [this.#pool, this.#around] = [pool, around];
    if (pool.deletedAt !== undefined) return this.#handBack(pool);
    if (pool.adopts && !(await setFinalizer(this.#services.api.routine, pool, true))) return;

    const read = await this.#read(pool);
    if (read instanceof PoolProblem)
      return this.#reporter.report(pool, { generation: pool.generation, problem: read, findings: [] });
    const { scene, policy } = read;
    await this.#loop.pass({
      policy,
      observer: this.#link.observer,
      fleet: { state: () => this.#fleet.state(), apply: (plan) => this.#apply(plan, scene) },
      report: (pass) => this.#report(pass, scene, policy),
    });
  }

  async #read(pool: PoolView): Promise<{ scene: Scene; policy: Policy } | PoolProblem> {
    const { name, namespace, generation } = pool;
    try {
      if (this.#parsed?.generation !== generation) {
        const { spec } = parsePool(
          { apiVersion: API_VERSION, kind: KIND, metadata: { name }, spec: pool.spec },
          "This",
        );
        this.#parsed = { generation, spec, policy: policyOf(spec) };
      }
      const { spec, policy } = this.#parsed;
      const secrets = new Map<string, SecretVersion>();
      for (const use of secretUses(spec)) {
        const secret = await this.#services.secrets.read(namespace, use.name);
        if (secret) secrets.set(use.name, secret);
      }
      const inputs = `${generation} ${secretVersions({ secrets })}`;
      if (inputs !== this.#linkedAt) this.#link.update(spec, (secret) => secrets.get(secret)?.data);
      this.#linkedAt = inputs;
      return { scene: { pool, spec, secrets, workers: this.#link.workers }, policy };
    } catch (error) {
      if (error instanceof ConfigError) return new PoolProblem("InvalidSpec", error.message);
      if (error instanceof ApiError && error.status === 403) return new PoolProblem("SecretUnreadable", error.message);
      throw error;
    }
  }

  async #apply(plan: Plan, scene: Scene): Promise<void> {
    const yields = this.#rivalry()?.yields?.to;
    if (yields === "pool") return;
    const current = this.#target.look().deployment?.replicas ?? 0;
    // An autoscaler does nothing at zero, so waking is left to us even then.
    const replicas = scene.spec.suspend
      ? current
      : yields
        ? Math.max(current, Math.min(1, plan.replicas))
        : plan.replicas;
    await this.#fleet.apply({ ...plan, replicas }, scene);
  }

  #report(pass: Pass, { pool, spec }: Scene, policy: Policy): void {
    const around = this.#target.look();
    const rival = this.#rivalry();
    const { failure } = pass.sighting;
    const broker = failure === undefined ? undefined : (this.#link.problem ?? brokerProblem(failure));
    const problem =
      rival?.yields?.problem ?? this.#link.problem ?? broker ?? applyProblem(pass.applyError) ?? podProblem(around);
    const findings = [rival?.finding ?? [], this.#fleet.finding?.() ?? [], warnings(pass, spec, around)].flat();
    // A condition gives its first reason, and a wait that ends by itself must not hide a fault.
    findings.sort((a, b) => Number(a.reason === "TasksScheduled") - Number(b.reason === "TasksScheduled"));
    const outcome = { generation: pool.generation, pass, problem, brokerProblem: broker, findings };
    this.#reporter.report(pool, outcome, policy, this.#target.changes.splice(0));
    this.#services.onPass(pass);
  }

  #rivalry(): Rivalry | undefined {
    const around = this.#target.look();
    // While the count is left to others, their writes are no fight.
    if (this.#parsed?.spec.suspend || around.autoscalers.length > 0) this.#target.foreignWrite = undefined;
    return rivalry(this.#pool, around, this.#target.foreignWrite, Date.now());
  }

  /** The Deployment of a pool with `worker` is deleted by Kubernetes, as its dependant. */
  async #handBack(pool: PoolView): Promise<void> {
    if (!pool.finalizers.includes(FINALIZER)) return;
    // Not since the deletion, which may have come while no operator ran.
    this.#handingBackSince ??= Date.now();
    // Its Secret may have been deleted with it. The link that was made before then still serves.
    await this.#read(pool);
    const done =
      this.#rivalry()?.yields?.to === "pool" || (await this.#fleet.handBack?.(this.#link.workers).catch(() => false));
    if (done === false) {
      if (Date.now() - this.#handingBackSince < HAND_BACK_MS) return;
      this.#events.record(
        "Warning",
        "HandBackFailed",
        `Some pods may not be consuming; run kubectl rollout restart deployment/${pool.deployment}.`,
      );
    }
    await setFinalizer(this.#services.api.routine, pool, false);
  }
}
