// The TypeScript side of the random workflows. random_tasks.py is the same in Python.
import { appendFileSync } from "node:fs";
import { Celery, chain, chord, currentTask, group } from "celery-pool";
import type { Plan } from "./generate.ts";

export interface Run {
  id: string;
  /** The queue of each side. */
  queues: string[];
}

class ValueError extends Error {}

export function defineTasks(app: Celery) {
  const record = (run: Run, entry: unknown) =>
    appendFileSync(process.env.RUNS_FILE, `${JSON.stringify([run.id, entry])}\n`);

  const step = app.task("random.step", { maxRetries: null, throws: [ValueError] }, (...args) => {
    const [run, leaf] = args.splice(-2);
    const value = [leaf.label, ...args];
    record(run, value);
    if (currentTask().retries < (leaf.retries ?? 0)) currentTask().retry({ countdown: 0 });
    if (leaf.fails) throw new ValueError(leaf.label);
    if (leaf.replacement) currentTask().replace(build(leaf.replacement, run, false));
    return value;
  });
  const list = app.task("random.list", (...args) => args);
  const callback = app.task("random.callback", (value, run, label) => record(run, [`${label} link`, value]));
  const errback = app.task("random.errback", (_failedId, run, label) => record(run, [`${label} errback`]));

  function build(plan: Plan, run: Run, named = true) {
    const queue = run.queues["side" in plan ? plan.side : 0];
    const built = bare(plan, run, named);
    if (!("parts" in plan)) built.set({ queue, taskId: named ? `${run.id}-${plan.label}` : undefined });
    if ("callback" in plan && plan.callback) built.link(callback.s(run, plan.label).set({ queue }));
    if (plan.errback) built.linkError(errback.s(run, plan.label).set({ queue }));
    return built;
  }

  function bare(plan: Plan, run: Run, named: boolean) {
    if ("parts" in plan) {
      const parts = plan.parts.map((part) => build(part, run, named));
      if (plan.type === "chord") return chord(parts.slice(0, -1), parts.at(-1));
      return plan.type === "chain" ? chain(parts) : group(parts);
    }
    if (plan.type === "step") return plan.immutable ? step.si(run, plan) : step.s(run, plan);
    return plan.type === "map" ? list.map([1, 2]) : list.starmap([[1, 2], [3]]);
  }

  return build;
}

export const app = new Celery();
defineTasks(app);
