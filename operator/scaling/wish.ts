export type Reason =
  | "Idle"
  | "Backlog"
  | "Arrivals"
  | "Running"
  | "Scheduled"
  | "QueueDepth"
  | "Stalled"
  | "ScaleDownDelay"
  | "MinReplicas"
  | "MaxReplicas"
  | "ReadingFailed"
  | "Suspended";

/** A count, and one sentence on why. */
export interface Wish {
  replicas: number;
  reason: Reason;
  message: string;
}

/** The first of the largest. */
export function largest(first: Wish, ...others: Wish[]): Wish {
  return others.reduce((best, wish) => (wish.replicas > best.replicas ? wish : best), first);
}

export function counted(count: number, noun: string): string {
  const whole = Math.round(count);
  return `${whole} ${noun}${whole === 1 ? "" : "s"}`;
}

export function figure(value: number): string {
  return String(value >= 10 ? Math.round(value) : Number(value.toPrecision(2)));
}

export function duration(seconds: number): string {
  if (seconds < 1) return `${figure(seconds * 1000)} ms`;
  return seconds < 120 ? `${figure(seconds)} s` : `${figure(seconds / 60)} min`;
}
