import { fewAtOnce } from "../loop/few-at-once.ts";
import { type Finding, someOf } from "../pool/problem.ts";
import { formatDrainRecord, parseDrainRecord } from "./drain-record.ts";
import type { Answer, RemoteWorkers } from "./remote-workers.ts";

/** A worker may miss a question or two under load. */
const PATIENCE_MS = 10_000;
/** How long Python may take to load, during which its silence means nothing. */
export const BOOT_MS = 60_000;
const MAX_REST_MS = 30_000;

export interface DrainPod {
  name: string;
  /** Undefined while no container runs. */
  runningSince: number | undefined;
  drainRecord: string | undefined;
}

/** Stores a pod's record, or removes it. */
export type RecordWriter = (pod: string, record: string | undefined) => Promise<void>;

type Obstacle = "WorkersSilent" | "CommandRefused" | "StillConsuming" | "NotResumed" | "TasksScheduled";

const REMEDIES: Record<Obstacle, string> = {
  WorkersSilent:
    "no worker there answers inspect. Turn remote control on, end the node name in @%h, and if commands must be signed, set signing.commandKeySecret",
  CommandRefused:
    "a worker there refuses commands. If they must be signed, set signing.commandKeySecret to a key that it trusts",
  StillConsuming:
    "a worker there still consumes after cancel_consumer. If commands must be signed, set signing.commandKeySecret",
  NotResumed: "a worker there has not gone back to its queues after add_consumer. Restart the pod if this lasts",
  TasksScheduled:
    "a worker there holds tasks with an ETA or a countdown. It takes no new work, and goes once they have run",
};

/**
 * Empties pods that may have only seconds between SIGTERM and SIGKILL, so that they can go without interrupting
 * anything. It keeps no plan: each step works from the records on the pods and from what the workers say.
 */
export class Drainer {
  readonly #write: RecordWriter;
  #obstacles = new Map<string, { obstacle: Obstacle; since: number }>();

  constructor(write: RecordWriter) {
    this.#write = write;
  }

  /** Moves `leaving` towards empty and `staying` back to work. Returns the leaving pods that are empty now. */
  async step(workers: RemoteWorkers, leaving: DrainPod[], staying: DrainPod[]): Promise<string[]> {
    const returning = staying.filter(({ drainRecord }) => drainRecord !== undefined);
    await workers.tell(
      "add_consumer",
      returning.flatMap((pod) => [...(parseDrainRecord(pod.drainRecord)?.nodes ?? [])]),
    );
    const running = [...leaving, ...returning].filter(({ runningSince }) => runningSince !== undefined);
    const answers = await workers.rollCall(running.map(({ name }) => name));

    const obstacles = new Map<string, Obstacle>();
    const quiet = new Map<string, string[]>();
    const visit = async (pod: DrainPod): Promise<void> => {
      const nodes = withRecordedNodes(pod, answers.get(pod.name) ?? new Map());
      const obstacle = returning.includes(pod)
        ? await this.#resume(pod, nodes)
        : await this.#silence(workers, pod, nodes);
      if (obstacle) obstacles.set(pod.name, obstacle);
      else if (leaving.includes(pod)) quiet.set(pod.name, [...nodes.keys()]);
    };
    await fewAtOnce([...leaving, ...returning], visit);

    // Tasks move through these states in this order, so one that moves between two questions is still seen.
    for (const state of ["scheduled", "reserved", "active"] as const) {
      const counts = await workers.count(state, [...quiet.values()].flat());
      for (const [pod, nodes] of quiet) {
        if (state === "scheduled" && nodes.some((node) => counts.get(node))) obstacles.set(pod, "TasksScheduled");
        if (nodes.some((node) => !counts.has(node))) obstacles.set(pod, "WorkersSilent");
        if (nodes.some((node) => counts.get(node) !== 0)) quiet.delete(pod);
      }
    }
    this.#noteObstacles(obstacles, running);
    return [...quiet.keys()];
  }

  /** Why pods that should go or return have not, once that has lasted. */
  finding(now: number): Finding | undefined {
    const lasting = [...this.#obstacles].filter(([, { since }]) => now - since >= PATIENCE_MS);
    const reasons = lasting.map(([, { obstacle }]) => obstacle);
    const reason = reasons.find((one) => one !== "TasksScheduled") ?? reasons[0];
    return (
      reason &&
      drainBlocked(
        reason,
        lasting.filter(([, { obstacle }]) => obstacle === reason).map(([pod]) => pod),
      )
    );
  }

  /** How long the next step can wait. Tasks for later may be days away, and each answer lists them all. */
  restMs(moving: DrainPod[], now: number): number {
    const waited = moving.map(({ name }) => {
      const found = this.#obstacles.get(name);
      return found?.obstacle === "TasksScheduled" ? now - found.since : 0;
    });
    return waited.length === 0 ? 0 : Math.min(MAX_REST_MS, ...waited);
  }

  /** For when there is no pod left to move either way. */
  forget(): void {
    this.#obstacles.clear();
  }

  #noteObstacles(found: Map<string, Obstacle>, pods: DrainPod[]): void {
    const before = this.#obstacles;
    this.#obstacles = new Map();
    for (const { name, runningSince = 0 } of pods) {
      const [obstacle, old] = [found.get(name), before.get(name)];
      if (obstacle === undefined) continue;
      const since = Math.max(Date.now(), obstacle === "WorkersSilent" ? runningSince + BOOT_MS : 0);
      this.#obstacles.set(name, old?.obstacle === obstacle ? old : { obstacle, since });
    }
  }

  async #silence(workers: RemoteWorkers, pod: DrainPod, nodes: Map<string, Answer>): Promise<Obstacle | undefined> {
    const { name, runningSince } = pod;
    if (runningSince === undefined) return undefined;
    const answers = [...nodes.values()];
    if (answers.includes("refused")) return "CommandRefused";
    if (answers.includes("silent") || answers.length === 0) return "WorkersSilent";
    const consuming = [...(nodes as Map<string, string[]>)];
    const before = parseDrainRecord(pod.drainRecord)?.nodes;
    const all = consuming.map(([node, queues]): [string, string[]] => [
      node,
      [...new Set([...(before?.get(node) ?? []), ...queues])],
    ]);
    const record = formatDrainRecord({ runningSince, nodes: new Map(all) });
    if (record !== pod.drainRecord) await this.#write(name, record);
    await workers.tell("cancel_consumer", consuming);
    return consuming.some(([, queues]) => queues.length > 0) ? "StillConsuming" : undefined;
  }

  async #resume(pod: DrainPod, nodes: Map<string, Answer>): Promise<Obstacle | undefined> {
    for (const [node, queues] of parseDrainRecord(pod.drainRecord)?.nodes ?? []) {
      const answer = nodes.get(node);
      if (answer && !queues.every((queue) => Array.isArray(answer) && answer.includes(queue))) return "NotResumed";
    }
    await this.#write(pod.name, undefined);
    return undefined;
  }
}

export function drainBlocked(reason: Obstacle, pods: string[]): Finding {
  return { type: "DrainBlocked", reason, message: `Keeping ${someOf(pods.sort())}: ${REMEDIES[reason]}.` };
}

/** A recorded worker that does not answer may be busy. It is taken for gone only if its pod has stopped or restarted. */
function withRecordedNodes({ drainRecord, runningSince }: DrainPod, answers: Map<string, Answer>): Map<string, Answer> {
  const record = parseDrainRecord(drainRecord);
  if (record === undefined || runningSince === undefined) return answers;
  if (record.runningSince !== runningSince && answers.size > 0) return answers;
  return new Map([...[...record.nodes.keys()].map((node): [string, Answer] => [node, "silent"]), ...answers]);
}
