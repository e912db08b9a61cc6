import { afterEach, expect, test, vi } from "vitest";
import { createLog } from "../../celery/log.ts";
import { type DefinitionOptions, defineTask, type Handler } from "../../celery/tasks/definition.ts";
import { Execution } from "../../celery/tasks/execution.ts";
import type { Outcome } from "../../celery/tasks/job.ts";
import { runningTask } from "../../celery/tasks/running.ts";

afterEach(() => vi.useRealTimers());

const never = () => new Promise<void>(() => {});

function start(options: DefinitionOptions, handler: Handler) {
  const host = { hostname: "test", log: () => createLog("fatal"), storeState: async () => {} };
  const info = { id: "1", retries: 0, seal: "none", delivery: {}, headers: {} };
  const execution = new Execution(defineTask("t", options, handler), JSON.stringify([[], {}, info]), host);
  const outcomes: Outcome[] = [];
  void execution.start([], (outcome) => outcomes.push(outcome));
  return { execution, outcomes };
}

test.each([
  ["onSuccess", () => 1],
  ["onFailure", never],
])("an %s hook that hangs gives up its slot after the time limit", async (hook, handler) => {
  vi.useFakeTimers();
  const { execution, outcomes } = start({ [hook]: never }, handler);
  await vi.advanceTimersByTimeAsync(60_000);
  expect(outcomes).toEqual([]);
  execution.stop({ kind: "timeout", seconds: 60 });
  await vi.advanceTimersByTimeAsync(60_000);
  expect(outcomes).toHaveLength(1);
});

test("a stray `throw undefined` fails its task", () => {
  const { outcomes } = start({}, () => {
    runningTask()?.failWith?.(undefined);
    return never();
  });
  expect(outcomes).toMatchObject([{ kind: "failure" }]);
});
