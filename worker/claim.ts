import type { Delivery } from "../celery/brokers/broker.ts";
import type { Refusal } from "../celery/messages/message.ts";
import type { TaskRequest } from "../celery/messages/task-request.ts";
import { asText, type Wire } from "../celery/serialization/wire.ts";
import type { Seal } from "../celery/signing/signer.ts";
import type { Proof } from "../celery/signing/verifier.ts";
import type { TaskProfile } from "../celery/tasks/options.ts";
import type { JobEnd } from "./pools/pool.ts";

/** What becomes of a claimed task: how its handler ended, or why that never ran or was not waited for. */
export type Fate =
  | JobEnd
  /** It goes back to its queue, uncounted. */
  | { kind: "return" }
  | { kind: "park"; dueAt: number }
  | { kind: "refuse"; refusal: Refusal }
  | { kind: "unknown" }
  | { kind: "revoked"; why: "revoked" | "expired" | "terminated" }
  | { kind: "timeout"; seconds: number }
  | { kind: "poison"; detail: string }
  /** A redelivery of a task that had succeeded, with its stored result if there is one. */
  | { kind: "done"; result: Wire | undefined; stepsOwed?: boolean };

/** A task that this worker holds, verified and decoded. */
export class Claim {
  readonly delivery: Delivery;
  readonly request: TaskRequest;
  readonly proof: Proof | undefined;
  /** Undefined for a task that this worker does not know. */
  readonly profile: TaskProfile | undefined;
  /** Epoch milliseconds. Set when its handler has ended or been given up. */
  startedAt: number | undefined;
  runMs = 0;
  /** True once it has been acknowledged ahead of its start. */
  acked = false;
  /** That acknowledgement, from when it is sent. */
  acking: Promise<void> | undefined;
  /** States on their way to the backend, which the final one must not overtake. */
  writes: Promise<unknown> | undefined;

  constructor(delivery: Delivery, request: TaskRequest, proof: Proof | undefined, profile: TaskProfile | undefined) {
    this.delivery = delivery;
    this.request = request;
    this.proof = proof;
    this.profile = profile;
  }

  /** Its name in logs, events and inspection: the shadow name, if it has one. */
  get shownName(): string {
    return asText(this.request.headers.shadow) || this.request.task;
  }

  /** How to sign what follows from it. */
  get seal(): Seal {
    return this.proof?.seal ?? "none";
  }

  /** Whether another worker may now have it. */
  get lost(): boolean {
    return this.delivery.lost && !this.acked;
  }

  get redelivered(): boolean {
    const { history, message } = this.delivery;
    return history.lost > 0 || history.deaths > 0 || ("headers" in message && message.headers.redelivered === true);
  }

  get ignoresResult(): boolean {
    return this.request.ignoreResult ?? this.profile?.ignoreResult ?? false;
  }
}
