import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";

// V8's flags belong to the process, so this runs in one of its own. The tag changes with every flag.
const SCRIPT = `
import { setTimeout as sleep } from "node:timers/promises";
import { cachedDataVersionTag, getHeapSpaceStatistics } from "node:v8";
import { restrainHeaps } from ${JSON.stringify(new URL("../../worker/heap.ts", import.meta.url))};

const young = () => getHeapSpaceStatistics().find((space) => space.space_name === "new_space").space_size / 2 ** 20;
const kept = [];
const churn = () => { for (let i = 0; i < 10_000; i++) kept[i] = new Array(40).fill(i); };
const nextFlag = async () => { for (const tag = cachedDataVersionTag(); tag === cachedDataVersionTag(); ) await sleep(10); };

const shipped = cachedDataVersionTag();
restrainHeaps();
const untouchedAtFirst = cachedDataVersionTag() === shipped;
await nextFlag();
while (young() < 32) churn();
await nextFlag();
for (let i = 0; i < 500; i++) churn();
console.log(JSON.stringify({ untouchedAtFirst, megabytes: young() }));
`;

test("V8's flags are left alone at the start, and its young generation stops growing at 32 MB", async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "--eval", SCRIPT], {
    timeout: 60_000,
  });
  const { untouchedAtFirst, megabytes } = JSON.parse(stdout);
  expect(untouchedAtFirst).toBe(true);
  expect(megabytes).toBeLessThanOrEqual(32);
});
