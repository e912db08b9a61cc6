import { TimeHeap } from "./heap.ts";
import type { Workload } from "./workload.ts";

export interface ClusterOptions {
  concurrency: number;
  podStartSeconds: number;
}

export interface Pod {
  readonly name: string;
  readonly createdAt: number;
  phase: "starting" | "ready" | "draining" | "ended";
  active: number;
  started: number;
  busySeconds: number;
  parked: number;
}

interface Slot {
  readonly pod: Pod;
  /** The run time of its task, or -1 while it runs none. */
  runSeconds: number;
}

const PARK_SECONDS = 0.001;

/** A first-in, first-out broker and the pods that serve it. Workers claim for free slots only, and drain in full. */
export class Cluster {
  now = 0;
  /** Pods that are starting or ready, oldest first. */
  pods: Pod[] = [];
  draining: Pod[] = [];
  running = 0;
  finished = 0;
  /** Starting and draining pods are paid for. */
  podSeconds = 0;
  readonly waits: Float64Array;
  readonly parked = new TimeHeap<number>();
  /** Tasks from `claimed` up to `sent` are in the queue. */
  claimed = 0;
  sent = 0;

  private readonly workload: Workload;
  private readonly options: ClusterOptions;
  private readonly occupied = new TimeHeap<Slot>();
  // Taken in turn, which spreads tasks over pods as both brokers do.
  private free: Slot[] = [];
  private nextFree = 0;
  private created = 0;

  constructor(workload: Workload, options: ClusterOptions) {
    this.workload = workload;
    this.options = options;
    this.waits = new Float64Array(workload.sentAt.length);
  }

  get ready(): number {
    return this.sent - this.claimed + this.parked.countUpTo(this.now);
  }

  /** Removes the pods that `keepRank` ranks lowest, after any that are still starting, and otherwise the newest. */
  scale(replicas: number, keepRank?: (pod: Pod) => number): void {
    while (this.pods.length < replicas) this.addPod(this.options.podStartSeconds);
    if (this.pods.length === replicas) return;
    const rank = (pod: Pod): number => (pod.phase === "starting" ? -1 : (keepRank?.(pod) ?? 0));
    for (const pod of this.pods.toSorted((a, b) => rank(b) - rank(a)).slice(replicas)) {
      pod.phase = "draining";
      this.draining.push(pod);
      if (pod.active === 0) this.end(pod);
    }
    this.pods = this.pods.filter((pod) => pod.phase === "starting" || pod.phase === "ready");
  }

  addPod(startSeconds: number): void {
    const name = `pod-${this.created++}`;
    const pod: Pod = { name, createdAt: this.now, phase: "starting", active: 0, started: 0, busySeconds: 0, parked: 0 };
    this.pods.push(pod);
    for (let i = 0; i < this.options.concurrency; i++) {
      this.occupied.push(this.now + startSeconds, { pod, runSeconds: -1 });
    }
  }

  advanceTo(time: number): void {
    const { sentAt } = this.workload;
    this.podSeconds += (this.pods.length + this.draining.length) * (time - this.now);
    for (;;) {
      const sending = this.sent < sentAt.length ? (sentAt[this.sent] as number) : Infinity;
      const due = this.parked.next > this.now ? this.parked.next : Infinity;
      const next = Math.min(sending, due, this.occupied.next);
      if (next > time) break;
      this.now = next;
      if (next === sending) this.sent++;
      else if (next !== due) this.release(this.occupied.pop(), time);
      this.dispatch();
    }
    this.now = time;
    if (this.nextFree > 1024) [this.free, this.nextFree] = [this.free.slice(this.nextFree), 0];
  }

  private release(slot: Slot, paidUntil: number): void {
    const { pod, runSeconds } = slot;
    if (pod.phase === "starting") pod.phase = "ready";
    if (runSeconds >= 0) {
      slot.runSeconds = -1;
      pod.active--;
      pod.busySeconds += runSeconds;
      this.running--;
      this.finished++;
      if (pod.phase === "draining" && pod.active === 0) {
        this.podSeconds -= paidUntil - this.now;
        this.end(pod);
      }
    }
    if (pod.phase === "ready") this.free.push(slot);
  }

  private dispatch(): void {
    const { sentAt, runSeconds, dueAt } = this.workload;
    while (this.nextFree < this.free.length && (this.claimed < this.sent || this.parked.next <= this.now)) {
      const slot = this.free[this.nextFree++] as Slot;
      if (slot.pod.phase !== "ready") continue;
      const task = this.parked.next <= this.now ? this.parked.pop() : this.claimed++;
      const due = (dueAt ?? sentAt)[task] as number;
      if (due > this.now) {
        this.parked.push(due, task);
        slot.pod.parked++;
        this.occupied.push(this.now + PARK_SECONDS, slot);
        continue;
      }
      this.waits[task] = this.now - due;
      slot.runSeconds = runSeconds[task] as number;
      slot.pod.active++;
      slot.pod.started++;
      this.running++;
      this.occupied.push(this.now + slot.runSeconds, slot);
    }
  }

  private end(pod: Pod): void {
    pod.phase = "ended";
    this.draining.splice(this.draining.indexOf(pod), 1);
  }
}
