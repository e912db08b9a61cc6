import { createHash } from "node:crypto";

export const QUEUE = "chaos";
export const WORKERS = 3;

export interface Scale {
  tasks: number;
  kills: number;
  /** Of each other kind of fault. */
  others: number;
}

export const FULL: Scale = { tasks: 100_000, kills: 24, others: 2 };
export const SHORT: Scale = { tasks: 10_000, kills: 3, others: 1 };

export interface PlannedTask {
  number: number;
  workMs: number;
  /** How many times it asks for a retry before it succeeds. */
  retries: number;
  countdownMs: number;
}

export type FaultKind = "kill worker" | "kill broker" | "freeze worker" | "cut connections" | "cut silently";

/** A burst of tasks, and the fault that strikes while it is being sent. */
export interface Round {
  tasks: PlannedTask[];
  fault: FaultKind;
  worker: number;
  afterMs: number;
}

export const taskId = (number: number): string => `chaos-${number}`;

/** What task `number` must return. */
export function rightResult(number: number): string {
  return createHash("sha256").update(`task ${number}`).digest("hex").slice(0, 16);
}

/** The same seed gives the same tasks and faults. Their timing against each other is up to the machine. */
export function planRounds({ tasks, kills, others }: Scale, seed: number): Round[] {
  let draws = 0;
  const below = (limit: number): number =>
    createHash("sha256").update(`${seed}:${draws++}`).digest().readUInt32BE() % limit;
  const kinds: FaultKind[] = ["kill broker", "freeze worker", "cut connections", "cut silently"];
  const rounds = [...Array<FaultKind>(kills).fill("kill worker"), ...kinds.flatMap((kind) => Array(others).fill(kind))]
    .map((fault: FaultKind) => ({ fault, order: below(2 ** 30) }))
    .sort((a, b) => a.order - b.order)
    .map(({ fault }): Round => ({ tasks: [], fault, worker: below(WORKERS), afterMs: 300 + below(700) }));
  for (let number = 0; number < tasks; number++) {
    rounds[Math.floor((number * rounds.length) / tasks)]?.tasks.push({
      number,
      workMs: below(50) === 0 ? 500 + below(2000) : below(60),
      retries: below(20) === 0 ? 1 + below(2) : 0,
      countdownMs: below(20) === 0 ? 1000 + below(20_000) : 0,
    });
  }
  return rounds;
}
