import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../celery/errors.ts";
import type { Log } from "../../celery/log.ts";
import { type Api, pathOf, tolerate } from "./api.ts";

const LEASE_SECONDS = 12;
/** A leader stops writing this long after its last renewal began, well before anyone else may start. */
const RENEW_DEADLINE_MS = 8000;
const RENEW_EVERY_MS = 2000;
const LOOK_EVERY_MS = 1000;

interface Lease {
  metadata: { name: string; resourceVersion?: string };
  spec?: {
    holderIdentity?: string;
    leaseDurationSeconds?: number;
    acquireTime?: string;
    renewTime?: string;
    leaseTransitions?: number;
  };
}

export interface Candidacy {
  namespace: string;
  leaseName: string;
  identity: string;
}

/** Campaigns for a Lease until it is stopped. One that loses the lead goes back to waiting for it. */
export class Election {
  readonly #api: Api;
  readonly #candidacy: Candidacy;
  readonly #log: Log;
  readonly #stopped = new AbortController();
  readonly #running: Promise<void>;
  #leadsUntil = 0;
  #held: Lease | undefined;
  /** Clocks differ between machines, so a Lease runs out by our own, from when we saw it change. */
  #seen = { version: "", at: 0 };

  constructor(api: Api, candidacy: Candidacy, log: Log) {
    this.#api = api;
    this.#candidacy = candidacy;
    this.#log = log;
    this.#running = this.#run();
  }

  get leading(): boolean {
    return performance.now() < this.#leadsUntil;
  }

  /** Gives the Lease up, so that the next leader need not wait for it to run out. */
  async resign(): Promise<void> {
    this.#stopped.abort();
    await this.#running;
    const held = this.leading ? this.#held : undefined;
    this.#leadsUntil = 0;
    if (held)
      await this.#api.replace(this.#path, { ...held, spec: { ...held.spec, holderIdentity: "" } }).catch(() => {});
  }

  get #path(): string {
    return pathOf("leases", this.#candidacy.namespace, this.#candidacy.leaseName);
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopped;
    for (let failures = 0; !signal.aborted; ) {
      try {
        await this.#campaign();
        failures = 0;
      } catch (error) {
        if (failures++ % 30 === 0) this.#log.warn({ cause: messageOf(error) }, "cannot use the Lease; still trying");
      }
      await sleep(this.leading && failures === 0 ? RENEW_EVERY_MS : LOOK_EVERY_MS, undefined, { signal }).catch(
        () => {},
      );
    }
  }

  async #campaign(): Promise<void> {
    const { namespace, leaseName, identity } = this.#candidacy;
    const lease = await this.#api.get<Lease>(this.#path).catch(tolerate(404));
    const began = performance.now();
    const version = lease?.metadata.resourceVersion ?? "";
    if (version !== this.#seen.version) this.#seen = { version, at: began };
    const {
      holderIdentity: holder,
      leaseDurationSeconds = LEASE_SECONDS,
      acquireTime,
      leaseTransitions = 0,
    } = lease?.spec ?? {};
    const ours = holder === identity;
    if (!ours) this.#leadsUntil = 0;
    if (holder && !ours && began - this.#seen.at < leaseDurationSeconds * 1000) return;

    // The API server takes exactly six decimals.
    const now = new Date().toISOString().replace("Z", "000Z");
    const claim: Lease = {
      metadata: lease?.metadata ?? { name: leaseName },
      spec: {
        holderIdentity: identity,
        leaseDurationSeconds: LEASE_SECONDS,
        acquireTime: ours ? acquireTime : now,
        renewTime: now,
        leaseTransitions: leaseTransitions + (lease && !ours ? 1 : 0),
      },
    };
    const write = lease
      ? this.#api.replace<Lease>(this.#path, claim)
      : this.#api.create<Lease>(pathOf("leases", namespace), claim);
    this.#held = await write.catch(tolerate(409));
    if (this.#held) this.#leadsUntil = began + RENEW_DEADLINE_MS;
  }
}
