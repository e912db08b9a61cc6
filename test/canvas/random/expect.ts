import type { Leaf, Plan } from "./generate.ts";

export type Ending = { value: unknown } | { error: string };

/** All that can be seen of a workflow once it has come to rest. */
export interface Outcome {
  /** What the sender's `get` gives: a value, or that it fails, or that it would wait for ever. */
  result: { value: unknown } | "fails" | "hangs";
  /** The stored ending of each task, by label. */
  states: Record<string, Ending | "PENDING">;
  /** One line for each time that a task, callback or errback ran, sorted. */
  runs: string[];
}

type Single = { leaf: Leaf; errbacks: string[]; stored: boolean };
type Row = (Single | Row[])[];

/** What the workflow should do, worked out without the code under test. */
export function expectedOutcome(plan: Plan): Outcome {
  const outcome: Outcome = { result: "fails", states: {}, runs: [] };
  const store = ({ leaf, stored }: Single, ending: Ending) => {
    if (stored) outcome.states[leaf.label] = ending;
    return ending;
  };

  function skip(row: Row, ending: Ending) {
    for (const item of row) {
      if (Array.isArray(item)) for (const branch of item) skip(branch, ending);
      else store(item, ending);
    }
    return ending;
  }

  function runRow(row: Row, given: unknown[]): Ending {
    let ending: Ending = { value: null };
    for (const [at, item] of row.entries()) {
      const inputs = at === 0 ? given : [(ending as { value: unknown }).value];
      ending = Array.isArray(item) ? runGroup(item, inputs) : runSingle(item, inputs);
      if (!("error" in ending)) continue;
      const rest = row.slice(at + 1);
      if (!Array.isArray(item) || rest.length === 0) return skip(rest, ending);
      outcome.runs.push(...bodyErrbacks(rest));
      return skip(rest, rest.length === 1 && Array.isArray(rest[0]) ? ending : { error: "ChordError" });
    }
    return ending;
  }

  function runGroup(branches: Row[], inputs: unknown[]): Ending {
    const endings = branches.map((branch) => runRow(branch, inputs));
    return endings.find((end) => "error" in end) ?? { value: endings.map((end) => (end as { value: unknown }).value) };
  }

  function runSingle(single: Single, given: unknown[]): Ending {
    const { leaf, errbacks } = single;
    if (leaf.type !== "step") return store(single, { value: leaf.type === "map" ? [[1], [2]] : [[1, 2], [3]] });
    const value = [leaf.label, ...(leaf.immutable ? [] : given)];
    for (let run = 0; run <= (leaf.retries ?? 0); run++) outcome.runs.push(JSON.stringify(value));
    let ending: Ending = leaf.fails ? { error: "ValueError" } : { value };
    if (leaf.replacement) {
      // A replacement that ends in a group gets one more step, which hands the list on.
      const row = rowOf(leaf.replacement, false);
      const gathers = Array.isArray(row.at(-1));
      ending = runRow(gathers ? row : inherit(row, errbacks), []);
      if (gathers && "error" in ending) ending = gatherFailed(row, errbacks, ending);
    } else if (leaf.fails) {
      outcome.runs.push(...errbacks);
    }
    if (leaf.callback && "value" in ending) outcome.runs.push(JSON.stringify([`${leaf.label} link`, ending.value]));
    return store(single, ending);
  }

  // The error is the gathering step's own only if the last group ran, and not if something before it failed.
  function gatherFailed(row: Row, errbacks: string[], ending: Ending): Ending {
    outcome.runs.push(...errbacks);
    const before = row.slice(0, -1).find((item) => fails([item]));
    return before && !Array.isArray(before) ? ending : { error: "ChordError" };
  }

  const ending = runRow(rowOf(plan, true), []);
  if ("value" in ending) outcome.result = ending;
  outcome.runs.sort();
  return outcome;
}

function fails(row: Row): boolean {
  return row.some((item) => (Array.isArray(item) ? item.some(fails) : item.leaf.fails));
}

function rowOf(plan: Plan, stored: boolean): Row {
  const errbacks = plan.errback ? [JSON.stringify([`${plan.label} errback`])] : [];
  if (!("parts" in plan)) return [{ leaf: plan, errbacks, stored }];
  const parts = plan.parts.map((part) => rowOf(part, stored));
  const group = (rows: Row[]) => rows.flatMap((row) => (row.length === 1 && Array.isArray(row[0]) ? row[0] : [row]));
  if (plan.type === "chain") return inherit(parts.flat(), errbacks);
  return plan.type === "group" ? [group(parts)] : [group(parts.slice(0, -1)), ...parts[parts.length - 1]];
}

/** A chain's errbacks go to each step, but not into a chord's header. */
function inherit(row: Row, errbacks: string[]): Row {
  return row.map((item, at) => {
    if (!Array.isArray(item)) return { ...item, errbacks: [...item.errbacks, ...errbacks] };
    return at < row.length - 1 ? item : item.map((branch) => inherit(branch, errbacks));
  });
}

function bodyErrbacks(row: Row): string[] {
  const body = row.find((item, at) => !Array.isArray(item) || at === row.length - 1) ?? [];
  return Array.isArray(body) ? body.flatMap(bodyErrbacks) : body.errbacks;
}
