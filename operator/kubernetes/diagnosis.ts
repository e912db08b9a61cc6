import { messageOf } from "../../celery/errors.ts";
import { drainBlocked } from "../adoption/drainer.ts";
import type { Pass } from "../loop/pool-loop.ts";
import { type Finding, PoolProblem, someOf } from "../pool/problem.ts";
import type { PoolSpec } from "../pool/spec.ts";
import { learnedFrom } from "../scaling/memory.ts";
import { ApiError } from "./api.ts";
import type { Surroundings } from "./cluster-view.ts";

const BROKER_FAULTS = {
  AddressRefused:
    "The operator's address policy refuses the broker's address; use another, or ask who runs the operator",
  AccessRefused: "The broker refuses the pool's user; check the password and the user's rights",
  TlsFailed: "No TLS connection to the broker could be made; check the URL's scheme and broker.tlsSecret",
  HostUnknown: "The broker's host name is unknown to the operator; write it in full, as in redis.NAMESPACE.svc",
  NotAQueue: "A key with a queue's name is not a list; check spec.queues and the database number",
  VirtualHostRefused: "The broker refuses the URL's virtual host; check that it exists and that the user may use it",
  BrokerUnreachable: "The broker cannot be read; check that it is running and that its URL is right",
};

const SIGNS: [RegExp, keyof typeof BROKER_FAULTS][] = [
  [/address policy/, "AddressRefused"],
  [/ENOTFOUND|EAI_AGAIN/, "HostUnknown"],
  [/WRONGTYPE/, "NotAQueue"],
  [/WRONGPASS|NOAUTH|NOPERM|ACCESS.REFUSED/, "AccessRefused"],
  [/certificate's altnames/, "TlsFailed"],
  // Mere words come last, since the name of a host or a queue may have them too.
  [/access.refused|password|credentials|permission/i, "AccessRefused"],
  [/certificate|\bTLS\b|\bSSL\b|self.signed/i, "TlsFailed"],
  [/v(irtual )?host/i, "VirtualHostRefused"],
];

/**
 * What a status may say of a failed reading. The error itself names the address, which came from a Secret, and may quote
 * whatever answered there, so it goes only to the operator's log.
 */
export function brokerProblem(failure: string): PoolProblem {
  const cause = failure.replaceAll(/\S+:\/\/\S+/g, "");
  const reason = SIGNS.find(([pattern]) => pattern.test(cause))?.[1] ?? "BrokerUnreachable";
  return new PoolProblem(reason, `${BROKER_FAULTS[reason]}. The count is held.`);
}

export function applyProblem(error: unknown): PoolProblem | undefined {
  if (error === undefined || error instanceof PoolProblem) return error;
  // Anything else is in the log, and may quote the broker.
  const cause = error instanceof ApiError ? messageOf(error) : "the operator's log has the cause";
  return new PoolProblem("ApplyFailed", `The pool's last change failed and is being tried again: ${cause}`);
}

/** A pool whose pods are merely starting is well. One with none that can start is not. */
export function podProblem({ deployment, pods }: Surroundings): PoolProblem | undefined {
  const live = pods.filter(({ terminating }) => !terminating);
  if (!deployment?.replicas || live.some(({ ready }) => ready)) return undefined;
  if (deployment.failure) return new PoolProblem("PodsRefused", deployment.failure);
  const failing = live.find(({ failure }) => failure);
  return (
    failing &&
    new PoolProblem("PodsFailing", `No pod is ready (${failing.failure}); see kubectl describe pod ${failing.name}`)
  );
}

/** What deserves a warning in one pass. */
export function warnings({ sighting, decision }: Pass, spec: PoolSpec, { deployment }: Surroundings): Finding[] {
  const found: Finding[] = [];
  if (sighting.missingQueues.length > 0) {
    const message = `The broker has no queue ${someOf(sighting.missingQueues)} yet, so it counts as empty. The first task or worker creates it.`;
    found.push({ type: "QueueMissing", reason: "NotDeclared", message });
  }
  const { queue } = sighting.observation;
  if (sighting.silentPods?.length) found.push(drainBlocked("WorkersSilent", sighting.silentPods));
  if ((sighting.inWorkers?.reserved ?? 0) > 0 && queue?.ready === 0) {
    const message =
      "Tasks wait inside busy workers, where new pods cannot take them; set worker_prefetch_multiplier to 1 and task_acks_late.";
    found.push({ type: "TasksPrefetched", reason: "Reserved", message });
  }
  const grace = deployment?.spec?.template.spec?.terminationGracePeriodSeconds;
  if (grace !== undefined && (learnedFrom(decision.memory).taskSeconds ?? 0) > grace) {
    const setting = spec.worker ? "worker.shutdownTimeout" : "the Deployment's terminationGracePeriodSeconds";
    const message = `Tasks take longer than the pods' grace period of ${grace} s, so a rolling update or an eviction would cut them short; raise ${setting}.`;
    found.push({ type: "GracePeriodTooShort", reason: "LongTasks", message });
  }
  return found;
}
