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
  if (seconds > 0 && seconds < 1) return `${figure(seconds * 1000)} ms`;
  if (seconds < 120) return `${figure(seconds)} s`;
  return seconds < 7200 ? `${figure(seconds / 60)} min` : `${figure(seconds / 3600)} h`;
}
