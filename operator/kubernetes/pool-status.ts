import { type Pass, queueCounts } from "../loop/pool-loop.ts";
import type { Finding, PoolProblem } from "../pool/problem.ts";
import type { Condition, PoolStatus } from "../pool/status.ts";
import { learnedFrom } from "../scaling/memory.ts";
import type { PodReading } from "../scaling/observation.ts";

/** A warning that has passed stays this long, so that one that comes and goes does not cause a write each time. */
const LINGER_MS: Partial<Record<string, number>> = { TasksPrefetched: 60_000, GracePeriodTooShort: 60_000 };

/** All that one pass has to say. Without `pass`, the pool could not even be observed. */
export interface Outcome {
  generation: number;
  pass?: Pass;
  /** The first thing that stands between the pool and being ready. */
  problem: PoolProblem | undefined;
  brokerProblem?: PoolProblem | undefined;
  findings: Finding[];
  scaled?: boolean;
}

/** Turns outcomes into statuses. Each builds on the one before, so that times move only when something changes. */
export class StatusBuilder {
  status: PoolStatus;
  readonly #lastSeen = new Map<string, number>();

  constructor(stored: PoolStatus) {
    this.status = stored;
  }

  next(outcome: Outcome, now: number): PoolStatus {
    const { generation, pass, problem, scaled } = outcome;
    const time = (): string => new Date(now).toISOString().replace(/\.\d+/, "");
    const before = this.status.conditions ?? [];
    const conditions = this.#verdicts(outcome, now).map((verdict): Condition => {
      const old = before.find(({ type, status }) => type === verdict.type && status === verdict.status);
      return { ...verdict, observedGeneration: generation, lastTransitionTime: old?.lastTransitionTime ?? time() };
    });
    this.status = {
      ...(pass ? countsOf(pass) : { ...this.status, queue: undefined }),
      ...(problem && { reason: problem.reason, message: problem.message }),
      observedGeneration: generation,
      lastScaleTime: scaled ? time() : this.status.lastScaleTime,
      conditions,
    };
    return this.status;
  }

  #verdicts({ pass, problem, brokerProblem, findings }: Outcome, now: number): Verdict[] {
    const verdict = (type: string, fault: PoolProblem | undefined, reason: string, message: string): Verdict =>
      fault
        ? { type, status: "False", reason: fault.reason, message: fault.message }
        : { type, status: "True", reason, message };
    const verdicts = [
      pass?.decision.reason === "Suspended"
        ? verdict("Ready", problem, "Suspended", "The count is held while the pool is suspended.")
        : verdict("Ready", problem, "Scaling", "The pool follows its queues."),
      verdict("BrokerReachable", pass ? brokerProblem : problem, "Reading", "The queues are read every second."),
    ];
    const listed = (type: string): boolean => verdicts.some((one) => one.type === type);
    for (const finding of findings) {
      this.#lastSeen.set(finding.type, now);
      if (!listed(finding.type)) verdicts.push({ ...finding, status: "True" });
    }
    for (const { type, status, reason, message } of this.status.conditions ?? []) {
      if (listed(type)) continue;
      const lingers = now - (this.#lastSeen.get(type) ?? 0) < (LINGER_MS[type] ?? 0);
      verdicts.push(
        lingers
          ? { type, status, reason, message }
          : { type, status: "False", reason: "Resolved", message: "No longer so." },
      );
    }
    return [...verdicts.slice(0, 2), ...verdicts.slice(2).sort((a, b) => a.type.localeCompare(b.type))];
  }
}

type Verdict = Pick<Condition, "type" | "status" | "reason" | "message">;

function countsOf({ sighting, decision }: Pass): PoolStatus {
  const { pods } = sighting.observation;
  const count = (phase: PodReading["phase"]): number => pods.filter((pod) => pod.phase === phase).length;
  return {
    replicas: count("starting") + count("ready"),
    readyReplicas: count("ready"),
    drainingReplicas: count("draining"),
    desiredReplicas: decision.replicas,
    queue: queueCounts(sighting, decision),
    reason: decision.reason,
    message: decision.message,
    learned: learnedFrom(decision.memory),
  };
}
