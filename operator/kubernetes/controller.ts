import type { PoolFigures } from "../metrics.ts";
import type { ClusterView } from "./cluster-view.ts";
import { PoolRunner, type Services } from "./pool-runner.ts";

const LOOK_EVERY_MS = 250;

/** Keeps a runner for each pool while this process leads, and none while it does not. */
export class Controller {
  readonly #services: Services;
  readonly #views: ClusterView[];
  readonly #leading: () => boolean;
  /** By uid, since a pool that is deleted and created again is another pool. */
  readonly #runners = new Map<string, PoolRunner>();
  readonly #timer: NodeJS.Timeout;
  #led = false;

  constructor(services: Services, views: ClusterView[], leading: () => boolean) {
    this.#services = services;
    this.#views = views;
    this.#leading = leading;
    this.#timer = setInterval(() => this.#sync(), LOOK_EVERY_MS);
  }

  figures(): PoolFigures[] {
    return [...this.#runners.values()].map(({ figures }) => figures);
  }

  async stop(): Promise<void> {
    clearInterval(this.#timer);
    await Promise.allSettled([...this.#runners.values()].map((runner) => runner.stop()));
  }

  #sync(): void {
    const leading = this.#leading();
    if (leading !== this.#led) this.#services.log.info({}, leading ? "leading" : "no longer leading");
    this.#led = leading;
    const wanted = new Set<string>();
    for (const view of this.#views) {
      // A standby watches too, so that it can take over at once.
      for (const pool of view.pools()) {
        if (!leading) break;
        wanted.add(pool.uid);
        const around = this.#runners.has(pool.uid) ? undefined : view.around(pool);
        if (around) this.#runners.set(pool.uid, new PoolRunner(this.#services, view, pool, around));
      }
    }
    for (const [uid, runner] of this.#runners) {
      if (!wanted.has(uid) && this.#runners.delete(uid)) runner.stop().catch(() => {});
    }
  }
}
