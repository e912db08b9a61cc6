/** A workflow as plain data, from which Python and TypeScript each build their own signature. */
export type Plan = Leaf | Compound;

export interface Leaf {
  type: "step" | "map" | "starmap";
  label: string;
  /** Which of two workers runs it, when they alternate. */
  side: number;
  immutable?: boolean;
  fails?: boolean;
  retries?: number;
  replacement?: Plan;
  callback?: boolean;
  errback?: boolean;
}

export interface Compound {
  type: "chain" | "group" | "chord";
  label: string;
  /** A chord's last part is its body. */
  parts: Plan[];
  errback?: boolean;
}

const FAILING_SHARE = 0.25;

/** Workflow `index` of a seed. They nest one, two and three deep in turn, and a quarter have a task that fails. */
export function generate(seed: number, index: number): Plan {
  const random = randomNumbers(seed * 100_003 + index);
  const chance = (probability: number) => random() < probability;
  const below = (limit: number) => Math.floor(random() * limit);
  const steps: Leaf[] = [];
  let labels = 0;
  let sides = below(2);

  function leaf(mayReplace: boolean): Leaf {
    const base = { label: `t${labels++}`, side: sides++ % 2 };
    if (chance(0.04)) return { ...base, type: chance(0.5) ? "map" : "starmap" };
    const step: Leaf = { ...base, type: "step", immutable: chance(0.15), callback: chance(0.1), errback: chance(0.25) };
    if (chance(0.12)) step.retries = 1 + below(2);
    if (mayReplace && chance(0.05)) step.replacement = plan(below(2), false);
    else steps.push(step);
    return step;
  }

  function plan(depth: number, mayReplace: boolean): Plan {
    if (depth === 0) return leaf(mayReplace);
    const type = (["chain", "group", "chord"] as const)[below(3)];
    const count = 2 + below(type === "chord" ? 3 : 2);
    const deepest = below(count);
    const parts = Array.from({ length: count }, (_, at) =>
      plan(at === deepest ? depth - 1 : chance(0.3) ? below(depth) : 0, mayReplace),
    );
    return { type, label: `c${labels++}`, parts, errback: type === "chain" && chance(0.15) };
  }

  const whole = plan((index % 3) + 1, true);
  if (steps.length > 0 && chance(FAILING_SHARE)) {
    do steps[below(steps.length)].fails = true;
    while (chance(0.2));
  }
  return whole;
}

/** Such as `chain(t0!, group(t1, t2))`, where `!` marks a failure. */
export function describePlan(plan: Plan): string {
  const errback = plan.errback ? "+errback" : "";
  if ("parts" in plan) return `${plan.type}(${plan.parts.map(describePlan).join(", ")})${errback}`;
  const replacement = plan.replacement ? `=>${describePlan(plan.replacement)}` : "";
  return `${plan.label}${plan.fails ? "!" : ""}${errback}${plan.callback ? "+link" : ""}${replacement}`;
}

// A linear congruential generator, of which only the high bits are used.
function randomNumbers(seed: number): () => number {
  let state = BigInt(seed);
  const next = () => {
    state = BigInt.asUintN(64, state * 6364136223846793005n + 1442695040888963407n);
    return Number(state >> 32n) / 2 ** 32;
  };
  for (let round = 0; round < 4; round++) next();
  return next;
}
