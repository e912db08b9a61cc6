import { expect, test } from "vitest";
import { add, countWords } from "./tasks.ts";

// A task that is called directly runs here and now, with no broker.
test("add gives the sum", async () => {
  expect(await add(2, 3)).toBe(5);
});

test("countWords ignores extra spaces", async () => {
  expect(await countWords("  two   words ")).toBe(2);
});
