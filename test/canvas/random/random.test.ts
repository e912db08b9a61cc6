import { describe, expect, test } from "vitest";
import { brokers } from "../../support/brokers.ts";
import { expectedOutcome, type Outcome } from "./expect.ts";
import { describePlan, generate } from "./generate.ts";
import { type Language, startObserver } from "./observe.ts";

// `npm run workflows` runs 500, on each broker both signed and unsigned.
const FULL = process.env.WORKFLOWS !== undefined;
const COUNT = Number(process.env.WORKFLOWS ?? 30);
const SEED = Number(process.env.WORKFLOWS_SEED ?? 1);
const MOST_SET_ASIDE = COUNT / 10;

const plans = Array.from({ length: COUNT }, (_, index) => generate(SEED, index));
const expected = plans.map(expectedOutcome);
const setups = brokers.flatMap((broker) =>
  (FULL ? [false, true] : [broker.name === "redis"]).map((signed) => ({ broker, signed, name: broker.name })),
);

/** Whether someone would wait for ever. */
const isStuck = ({ result, states }: Outcome) => result === "hangs" || Object.values(states).includes("PENDING");

// Python reverses a group within a group as it builds some workflows, so its values cannot be foretold; the rest can.
const withoutValues = ({ result, states, runs }: Outcome) => ({
  result: typeof result === "string" ? result : "succeeds",
  states: Object.entries(states).map(([label, ending]) => [
    label,
    ending.error ?? ("value" in Object(ending) || ending),
  ]),
  runs: runs.map((run) => JSON.parse(run)[0]).sort(),
});

describe.each(setups)(`${COUNT} random workflows on $name, signed: $signed`, ({ broker, signed }) => {
  test("end the same on Python's worker, on ours, and on both in turn", {
    concurrent: !FULL,
    timeout: COUNT * 6000,
  }, async () => {
    const observe = await startObserver(broker, signed);
    const everywhere = (builtIn: Language) =>
      Promise.all([
        observe(plans, builtIn, ["python", "python"]),
        observe(plans, builtIn, ["ours", "ours"]),
        observe(plans, builtIn, ["python", "ours"]),
      ]);
    const [[celery, ours, mixed], typescript] = await Promise.all([everywhere("python"), everywhere("ours")]);
    const setAside = new Set(plans.filter((_, at) => isStuck(celery[at])));

    for (const [at, plan] of plans.entries()) {
      const check = (outcome: unknown, what: string) => expect.soft(outcome, `${what}: ${at}, ${describePlan(plan)}`);
      check(withoutValues(ours[at]), "from Python, on ours").toEqual(withoutValues(expected[at]));
      check(typescript[1][at], "from TypeScript, on ours").toEqual(expected[at]);
      if (setAside.has(plan)) continue;
      check(ours[at], "from Python, on ours").toEqual(celery[at]);
      check(mixed[at], "from Python, in turn").toEqual(celery[at]);
      check(typescript[0][at], "from TypeScript, on Python's").toEqual(expected[at]);
      check(typescript[2][at], "from TypeScript, in turn").toEqual(expected[at]);
    }
    const failing = expected.filter(({ result }) => result === "fails").length;
    if (FULL) console.log(`${failing} of ${COUNT} fail on purpose; Celery alone leaves ${setAside.size} stuck`);
    expect(setAside.size).toBeLessThanOrEqual(MOST_SET_ASIDE);
  });
});
