import { failure } from "../../celery/backends/failure.ts";
import { Batcher } from "../../celery/connection/batcher.ts";
import { ConfigError, DecodeError, messageOf } from "../../celery/errors.ts";
import { repr } from "../../celery/serialization/repr.ts";
import { asList, asObject, type Wire, type WireObject } from "../../celery/serialization/wire.ts";
import { honoursRevocation, revocationOf } from "../../celery/signing/revocation.ts";
import { Revoked } from "../admit/revoked.ts";
import type { WorkerParts } from "../parts.ts";
import { type Call, type Handler, namesIn, ok } from "./command.ts";

interface Revocation {
  id: string;
  verified: boolean;
  /** A task that this worker holds stores its own state. */
  heldHere: boolean;
}

const MAX_UNRECORDED = 200_000;
const NOT_STARTED = new Set(["PENDING", "RECEIVED", "RETRY", "REJECTED"]);

/** Carries out revocations: in this worker at once, and then in Redis, for workers that start later. */
export class Revoking {
  readonly #parts: WorkerParts;
  readonly #unrecorded = new Batcher<Revocation>((revocations) => this.#record(revocations), { items: 200 });

  constructor(parts: WorkerParts) {
    this.#parts = parts;
  }

  get commands(): Record<string, Handler> {
    return {
      revoke: (call) => this.#revoke(call, Boolean(call.args.terminate)),
      terminate: (call) => this.#revoke(call, true),
      revoke_by_stamped_headers: ({ args }) => this.#revokeStamped(args),
    };
  }

  /** Takes in a peer's revoked ids: a list from Celery 5.7, and the keys of an object before. */
  merge(revoked: Wire | undefined): void {
    const ids = namesIn(asList(revoked) ?? Object.keys(asObject(revoked) ?? {}), "revoked");
    for (const id of ids) this.#parts.admission.revoked.add(id);
    this.#withdraw();
  }

  recorded(): Promise<void> {
    return this.#unrecorded.drained();
  }

  #revoke({ args, verified }: Call, terminate: boolean): WireObject {
    const { admission, slots } = this.#parts;
    const ids = new Set(namesIn(args.task_id, "task_id"));
    const held = slots.runs.filter((run) => ids.has(run.claim.request.id));
    const heldIds = new Set(held.map((run) => run.claim.request.id));
    for (const id of ids) {
      admission.revoked.add(id);
      if (this.#unrecorded.size < MAX_UNRECORDED)
        void this.#unrecorded.add({ id, verified, heldHere: heldIds.has(id) });
    }
    for (const run of held.reverse()) {
      if (!run.withdraw({ kind: "revoked", why: "revoked" }) && terminate) run.terminate();
    }
    if (!terminate) return ok(`tasks {${repr([...ids]).replace(/^\[|\]$/g, "")}} flagged as revoked`);
    return ok(`terminate: ${[...heldIds].join(", ") || "tasks unknown"}`);
  }

  #revokeStamped(args: WireObject): WireObject {
    const { admission, slots } = this.#parts;
    const stamps = stampsIn(args.headers);
    for (const [header, value] of stamps) admission.revoked.addStamp(header, value);
    this.#withdraw();
    const shown = `headers ${repr(args.headers)}`;
    if (!args.terminate) return ok(`${shown} flagged as revoked, but not terminated`);
    // Not every revoked task: an earlier command may have chosen to let one finish.
    const named = new Revoked();
    for (const [header, value] of stamps) named.addStamp(header, value);
    const running = slots.active.filter((run) => named.covers(run.claim));
    for (const run of running) run.terminate();
    return ok(`${shown} ${running.length > 0 ? "revoked" : "were not terminated"}`);
  }

  #withdraw(): void {
    const { admission, slots } = this.#parts;
    slots.withdraw({ kind: "revoked", why: "revoked" }, (claim) => admission.revoked.covers(claim));
  }

  async #record(revocations: Revocation[]): Promise<void> {
    try {
      await this.#store(revocations);
      await Promise.all(revocations.map(({ id, heldHere }) => (heldHere ? undefined : this.#markRevoked(id))));
    } catch (error) {
      this.#parts.reporter.budget.warn({ reason: "outage", cause: messageOf(error) }, "a revocation was not stored");
    }
  }

  async #store(revocations: Revocation[]): Promise<void> {
    const { client, gate } = this.#parts;
    const ledger = await client.connections.ledger();
    if (!ledger) return;
    const stored = await ledger.revocations(revocations.map(({ id }) => id));
    await Promise.all(
      revocations.map(({ id, verified }, at) => {
        const signer = verified ? client.connections.signer : undefined;
        const present = stored[at];
        // The sender's own record, or another worker's, is as good as ours.
        if (present && (!signer || (present !== "unsigned" && honoursRevocation(gate, id, present)))) return undefined;
        return ledger.storeRevocation(id, revocationOf(id, signer));
      }),
    );
  }

  /** As Celery 5.7 does, so that nobody waits for a task that is far back in its queue. */
  async #markRevoked(id: string): Promise<void> {
    const { backend } = this.#parts.client;
    if (backend?.kind !== "redis") return;
    try {
      if (!NOT_STARTED.has((await backend.read(id))?.status ?? "PENDING")) return;
    } catch (error) {
      if (error instanceof DecodeError) return;
      throw error;
    }
    const { exception } = failure("TaskRevokedError", ["revoked"]);
    await backend.store({ id }, { status: "REVOKED", result: exception, traceback: null });
  }
}

/** An object of stamps, each one value or a list, or from Celery's command line a list of `name=value`. */
function stampsIn(headers: Wire | undefined): [header: string, value: string][] {
  const object = asObject(headers);
  if (object) {
    return namesIn(Object.keys(object), "headers").flatMap((header) =>
      namesIn(object[header], "A stamp").map((value): [string, string] => [header, value]),
    );
  }
  return namesIn(headers, "headers").map((pair) => {
    const at = pair.indexOf("=");
    if (at < 1) throw new ConfigError("headers must be an object, or a list of name=value");
    return [pair.slice(0, at), pair.slice(at + 1)];
  });
}
