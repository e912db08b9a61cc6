import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { Celery, TimeoutError } from "celery-pool";
import { Redis } from "ioredis";
import type { TestBroker } from "../../support/brokers.ts";
import { cleanUp } from "../../support/cleanup.ts";
import type { CeleryVersion } from "../../support/python.ts";
import { tempFile, uniqueName } from "../../support/scratch.ts";
import { startFleet } from "../fleet.ts";
import type { Outcome } from "./expect.ts";
import type { Plan } from "./generate.ts";
import { defineTasks } from "./tasks.ts";

export type Language = "python" | "ours";
const QUIET_ROUNDS = 6;

/** Starts a fleet, and gives a function that runs workflows on it and reports what became of each. */
export async function startObserver(broker: TestBroker, signed: boolean, version?: CeleryVersion) {
  const runsFile = tempFile("runs.jsonl", "");
  const modules = { python: join(import.meta.dirname, "random_tasks.py"), ours: join(import.meta.dirname, "tasks.ts") };
  const { queues, producer, appOptions } = await startFleet({
    broker,
    signed,
    version,
    modules,
    env: { RUNS_FILE: runsFile },
  });
  const app = new Celery(appOptions);
  const build = defineTasks(app);
  const redis = new Redis(broker.backendUrl);
  cleanUp(() => Promise.all([app.close(), redis.quit()]));

  // Queues are served in order, so if several markers pass through both while no task runs, none is left to run.
  async function untilAtRest() {
    const marker = async (queue: string) => (await app.sendTask("random.list", { queue })).get({ timeout: "10m" });
    for (let quiet = 0, seen = -1; quiet < QUIET_ROUNDS; ) {
      await Promise.all(Object.values(queues).map(marker));
      const size = statSync(runsFile).size;
      quiet = size === seen ? quiet + 1 : 0;
      seen = size;
    }
  }

  async function send(language: Language, plan: Plan, run): Promise<() => Promise<Outcome["result"]>> {
    if (language === "python") {
      const refusal = await producer.run("send(plan, run)", { plan, run });
      return async () => (refusal ? "fails" : producer.run("result_of(id)", { id: run.id }));
    }
    const pending = await build(plan, run).delay();
    return async () =>
      pending.get({ timeout: (await pending.ready()) ? "60s" : "500ms" }).then(
        (value) => ({ value }),
        (error) => (error instanceof TimeoutError ? "hangs" : "fails"),
      );
  }

  async function statesOf(plan: Plan, id: string): Promise<Outcome["states"]> {
    const labels = labelsIn(plan);
    const stored = await redis.mget(labels.map((label) => `celery-task-meta-${id}-${label}`));
    const endings = stored.map((text) => {
      const { status = "PENDING", result } = JSON.parse(text ?? "{}");
      return status === "SUCCESS" ? { value: result } : status === "FAILURE" ? { error: result.exc_type } : status;
    });
    return Object.fromEntries(labels.map((label, at) => [label, endings[at]]));
  }

  return async function observe(plans: Plan[], builtIn: Language, workers: [Language, Language]): Promise<Outcome[]> {
    const batch = uniqueName("run");
    const ids = plans.map((_, at) => `${batch}-${at}`);
    const results = [];
    for (const [at, plan] of plans.entries()) {
      results.push(await send(builtIn, plan, { id: ids[at], queues: workers.map((side) => queues[side]) }));
    }
    await untilAtRest();
    const lines = readFileSync(runsFile, "utf8").trim().split("\n");
    const runs = Map.groupBy(
      lines.map((line) => JSON.parse(line)),
      ([id]) => id,
    );
    return Promise.all(
      plans.map(async (plan, at) => ({
        result: await results[at](),
        states: await statesOf(plan, ids[at]),
        runs: (runs.get(ids[at]) ?? []).map(([, entry]) => JSON.stringify(entry)).sort(),
      })),
    );
  };
}

function labelsIn(plan: Plan): string[] {
  return "parts" in plan ? plan.parts.flatMap(labelsIn) : [plan.label];
}
