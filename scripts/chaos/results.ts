import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { rightResult, taskId } from "./plan.ts";
import type { Stage } from "./stage.ts";

/** Longer than any countdown, lease or heartbeat, so whatever is still missing by then will never come. */
const GIVE_UP_MS = 120_000;
const PAGE = 2000;

/** Waits until every task has its right result, or nothing has changed for long. Gives the numbers of the rest. */
export async function awaitResults(stage: Stage, numbers: number[]): Promise<number[]> {
  // A plain client, so that the code under test does not mark its own work.
  const redis = new Redis(stage.backendUrl);
  let missing = numbers;
  try {
    for (let changedAt = Date.now(); missing.length > 0 && Date.now() - changedAt < GIVE_UP_MS; await sleep(1000)) {
      const still = await withoutRightResult(redis, missing);
      if (still.length < missing.length) changedAt = Date.now();
      missing = still;
    }
    // A repeat that is still on its way could overwrite a result, so look at all of them once more at the end.
    await drained(stage);
    return await withoutRightResult(redis, numbers);
  } finally {
    redis.disconnect();
  }
}

async function withoutRightResult(redis: Redis, numbers: number[]): Promise<number[]> {
  const missing: number[] = [];
  for (let start = 0; start < numbers.length; start += PAGE) {
    const page = numbers.slice(start, start + PAGE);
    const stored = await redis.mget(page.map((number) => `celery-task-meta-${taskId(number)}`));
    missing.push(...page.filter((number, index) => !isRight(number, stored[index])));
  }
  return missing;
}

function isRight(number: number, stored: string | null | undefined): boolean {
  const { status, result } = JSON.parse(stored ?? "{}");
  return status === "SUCCESS" && result === rightResult(number);
}

async function drained(stage: Stage): Promise<void> {
  for (const deadline = Date.now() + GIVE_UP_MS; Date.now() < deadline; await sleep(500)) {
    if ((await stage.left()) === 0) return;
  }
}
