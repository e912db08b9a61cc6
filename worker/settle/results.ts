import type { ResultBackend, ResultMeta } from "../../celery/backends/backend.ts";
import { ConnectionError } from "../../celery/errors.ts";
import { asObject, type WireObject } from "../../celery/serialization/wire.ts";
import type { Claim } from "../claim.ts";

/** Writes a task's states to the result backend, if there is one and the task wants them. */
export class Results {
  readonly #backend: ResultBackend | undefined;
  readonly #node: string;
  readonly #extended: boolean;

  constructor(backend: ResultBackend | undefined, node: string, extended: boolean) {
    this.#backend = backend;
    this.#node = node;
    this.#extended = extended;
  }

  wants(claim: Claim, status: string): boolean {
    if (!this.#backend) return false;
    const isError = status === "FAILURE" || status === "RETRY" || status === "REVOKED";
    return !claim.ignoresResult || (isError && claim.profile?.storeErrorsEvenIfIgnored === true);
  }

  /** After any state that is still on its way. */
  store(claim: Claim, meta: ResultMeta): Promise<void> {
    const backend = this.#backend;
    if (!backend) return Promise.resolve();
    meta.extra = this.#extraOf(claim);
    return claim.writes?.then(() => backend.store(claim.request, meta)) ?? backend.store(claim.request, meta);
  }

  /** STARTED or a custom state. It only informs, so an outage drops it and does not hold the task up. */
  storeProgress(claim: Claim, meta: ResultMeta): Promise<void> {
    if (claim.lost) return Promise.resolve();
    const stored = this.store(claim, meta).catch((error) => {
      if (!(error instanceof ConnectionError)) throw error;
    });
    claim.writes = stored.catch(() => {});
    return stored;
  }

  #extraOf({ request, delivery }: Claim): WireObject | undefined {
    const { groupId, parentId, headers } = request;
    const family = groupId || parentId ? { group_id: groupId, parent_id: parentId } : undefined;
    if (!this.#extended) return family;
    return {
      ...(headers.stamped_headers && { ...asObject(headers.stamps), stamped_headers: headers.stamped_headers }),
      ...family,
      name: request.task,
      args: request.args,
      kwargs: request.kwargs,
      worker: this.#node,
      retries: request.retries,
      queue: delivery.queue,
    };
  }
}
