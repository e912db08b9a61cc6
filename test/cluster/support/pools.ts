import { Api, pathOf, type Resource, tolerate } from "../../../operator/kubernetes/api.ts";
import { loadKubeConfig } from "../../../operator/kubernetes/kubeconfig.ts";
import { NODE_ADDRESS } from "../../../scripts/cluster/layout.ts";
import { GATE_TASKS, startGate } from "../../operator/gate.ts";
import { manifest } from "../../operator/pool-cases.ts";
import { cleanUp } from "../../support/cleanup.ts";
import { startPython } from "../../support/python.ts";
import { uniqueName } from "../../support/scratch.ts";
import { waitFor } from "../../support/wait.ts";
import { buildTaskImage } from "./images.ts";
import type { KubeObject } from "./kubectl.ts";
import type { Namespace } from "./namespace.ts";

/** Looking through this costs far less than a kubectl process, which matters when many tests wait at once. */
export const api = new Api(loadKubeConfig(), { connections: 8, timeoutMs: 30_000 });
cleanUp(() => api.close());

export const gateImages = {
  worker: await buildTaskImage("worker", GATE_TASKS),
  python: await buildTaskImage("python", GATE_TASKS),
};

/** For tests that need a count but no process: these pods are never scheduled. */
export const NOWHERE = { nodeSelector: { "celerypool.dev/nowhere": "true" } };

const producer = startPython();

/** One pool with a queue of its own name, a gate for its tasks, and the ways to look at it. */
export class TestPool {
  readonly name = uniqueName("pool");
  readonly gate: Awaited<ReturnType<typeof startGate>>;
  readonly #namespace: string;
  readonly #url: string;

  private constructor(namespace: Namespace, url: string, gate: TestPool["gate"]) {
    [this.#namespace, this.#url, this.gate] = [namespace.name, url, gate];
  }

  /** Makes only its Secret, which has its name too. */
  static async prepare(namespace: Namespace, url: string): Promise<TestPool> {
    const pool = new TestPool(namespace, url, await startGate(NODE_ADDRESS));
    await pool.create("secrets", { metadata: { name: pool.name }, stringData: { url } });
    return pool;
  }

  own({ worker, ...spec }: KubeObject = {}) {
    return this.createPool({
      worker: { image: gateImages.worker, app: "tasks.ts", ...worker },
      signing: { mode: "Disabled" },
      ...spec,
    });
  }

  /** Scales the Deployment of `deployPython`. */
  adopt(spec: KubeObject = {}, name = this.name) {
    return this.createPool({ targetRef: { name: this.name }, ...spec }, name);
  }

  createPool({ scaling, ...spec }: KubeObject, name = this.name) {
    const broker = { secretKeyRef: { name: this.name, key: "url" } };
    const policy = scaling?.targetWait ? {} : { tasksPerReplica: 1 };
    const defaults = {
      queues: [this.name],
      concurrency: 1,
      broker,
      scaling: { maxReplicas: 3, scaleDownDelay: "1s", ...policy, ...scaling },
    };
    return this.create("celeryworkerpools", manifest({ ...defaults, ...spec }, name));
  }

  /** Celery's own worker, with Kubernetes' usual grace period of 30 s. */
  deployPython({ replicas = 0, config = {}, flags = "", wrapped = false, pod = {} } = {}) {
    const celery = `celery -A gate_tasks worker -c 1 -l info -Q ${this.name} --without-mingle --without-gossip ${flags}`;
    const container = {
      name: "worker",
      image: gateImages.python,
      command: ["sh", "-c", wrapped ? `${celery}; true` : `exec ${celery}`],
      env: [
        { name: "CELERY_BROKER_URL", value: this.#url },
        { name: "TEST_CELERY_CONFIG", value: JSON.stringify(config) },
      ],
      securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } },
    };
    const labels = { "app.kubernetes.io/instance": this.name };
    const securityContext = { runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } };
    const template = { metadata: { labels }, spec: { securityContext, containers: [container], ...pod } };
    return this.create("deployments", {
      metadata: { name: this.name },
      spec: { replicas, selector: { matchLabels: labels }, template },
    });
  }

  /** Python sends a task that runs for `seconds`, or else until the gate releases it. */
  send(id: string, seconds?: number, options: KubeObject = {}) {
    const code = `
with app.connection_for_write(broker) as connection:
    app.send_task("tasks.visit", [url], queue=queue, connection=connection, **options)`;
    return producer.run(code, { broker: this.#url, url: this.gate.url(id, seconds), queue: this.name, options });
  }

  /** Sends tasks that run until released, and waits for them to start. */
  async occupy(...ids: string[]) {
    for (const id of ids) await this.send(id);
    await this.until(`${ids} to start`, () => ids.every((id) => this.gate.running.has(id)));
  }

  create(resource: Resource, object: KubeObject): Promise<KubeObject> {
    return api.create(pathOf(resource, this.#namespace), object);
  }

  get(resource: Resource = "celeryworkerpools", name = this.name): Promise<KubeObject | undefined> {
    return api.get<KubeObject>(pathOf(resource, this.#namespace, name)).catch(tolerate(404));
  }

  patch(resource: Resource, patch: KubeObject): Promise<KubeObject> {
    return api.patch(pathOf(resource, this.#namespace, this.name), patch);
  }

  replicas = async (): Promise<number | undefined> => (await this.get("deployments"))?.spec.replicas;
  pods = () => this.#list("pods", { labelSelector: `app.kubernetes.io/instance=${this.name}` });
  livePods = async (): Promise<string[]> =>
    (await this.pods()).filter(({ metadata }) => !metadata.deletionTimestamp).map(({ metadata }) => metadata.name);
  events = () =>
    this.#list("events", { fieldSelector: `involvedObject.kind=CeleryWorkerPool,involvedObject.name=${this.name}` });
  scalings = async (): Promise<string[]> =>
    (await this.events()).flatMap(({ message }) => /^Scaled from (\d+ to \d+)/.exec(message)?.[1] ?? []);

  async until<T>(what: string, check: () => T | Promise<T>) {
    try {
      return await waitFor(check, { what, timeoutMs: 150_000, intervalMs: 300 });
    } catch (cause) {
      throw new Error(`Waited for ${what}. ${this.name} says ${JSON.stringify((await this.get())?.status)}`, { cause });
    }
  }

  untilReplicas(count: number) {
    return this.until(`a count of ${count}`, async () => (await this.replicas()) === count);
  }

  untilStatus(holds: (status: KubeObject) => unknown, name = this.name): Promise<KubeObject> {
    return this.until(String(holds), async () => {
      const { status } = (await this.get("celeryworkerpools", name)) ?? {};
      return holds(status) && status;
    });
  }

  /** Gives the condition's message. */
  async untilCondition(type: string, status: "True" | "False", reason?: string, name = this.name): Promise<string> {
    const find = async () =>
      (await this.get("celeryworkerpools", name))?.status.conditions.find(
        (one: KubeObject) => one.type === type && one.status === status && one.reason === (reason ?? one.reason),
      );
    return (await this.until(`${type} to be ${status} ${reason ?? ""}`, find)).message;
  }

  async #list(resource: Resource, query: Record<string, string>): Promise<KubeObject[]> {
    return (await api.get<KubeObject>(pathOf(resource, this.#namespace), query)).items;
  }
}
