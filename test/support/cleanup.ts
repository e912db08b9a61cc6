import { afterAll, onTestFinished, TestRunner } from "vitest";

const atEndOfFile: (() => unknown)[] = [];

afterAll(async () => {
  for (const undo of atEndOfFile.splice(0).reverse()) await undo();
});

/** Runs `undo` when the current test ends. In `beforeAll` and in concurrent tests, it runs when the file ends. */
export function cleanUp(undo: () => unknown): void {
  const test = TestRunner.getCurrentTest();
  if (test && !test.concurrent) onTestFinished(async () => void (await undo()));
  else atEndOfFile.push(undo);
}
