import { beforeAll, describe, expect, test } from "vitest";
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

describe.each(setups)(`${COUNT} random workflows on $name, signed: $signed`, { concurrent: !FULL }, (setup) => {
  const timeout = Math.max(180_000, COUNT * 6000);
  let observe: Awaited<ReturnType<typeof startObserver>>;
  beforeAll(async () => {
    observe = await startObserver(setup.broker, setup.signed);
  });

  /** Sets aside the workflows that Python's worker alone leaves stuck. Ours has to finish those too. */
  async function runEverywhere(builtIn: Language) {
    const [celery, ours, mixed] = await Promise.all([
      observe(plans, builtIn, ["python", "python"]),
      observe(plans, builtIn, ["ours", "ours"]),
      observe(plans, builtIn, ["python", "ours"]),
    ]);
    const stuck = celery.filter(isStuck).length;
    const failing = expected.filter(({ result }) => result === "fails").length;
    if (FULL) console.log(`${failing} of ${COUNT} fail on purpose, and ${stuck} are set aside`);
    expect(stuck).toBeLessThanOrEqual(MOST_SET_ASIDE);
    return plans.map((plan, at) => ({
      about: `${at}: ${describePlan(plan)}`,
      setAside: isStuck(celery[at]),
      celery: celery[at],
      ours: ours[at],
      mixed: mixed[at],
      wanted: expected[at],
    }));
  }

  test("built in Python end the same on its worker, on ours, and on both in turn", { timeout }, async ({ expect }) => {
    for (const { about, setAside, celery, ours, mixed, wanted } of await runEverywhere("python")) {
      expect.soft(withoutValues(ours), about).toEqual(withoutValues(wanted));
      if (!setAside) expect.soft({ ours, mixed }, about).toEqual({ ours: celery, mixed: celery });
    }
  });

  test("built in TypeScript end as they should on each worker, and on both in turn", { timeout }, async ({
    expect,
  }) => {
    for (const { about, setAside, celery, ours, mixed, wanted } of await runEverywhere("ours")) {
      expect.soft(ours, about).toEqual(wanted);
      if (!setAside) expect.soft({ celery, mixed }, about).toEqual({ celery: wanted, mixed: wanted });
    }
  });
});
