import { join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../../scripts/setup/paths.ts";
import { TestProcess } from "../support/processes.ts";

test("the built package's types accept workflows whose steps fit, and refuse the others", async () => {
  const flags = "--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node";
  const args = [...flags.split(" "), join(import.meta.dirname, "typed-workflows.ts")];
  const compiled = await new TestProcess(join(ROOT, "node_modules/.bin/tsc"), args, { cwd: ROOT }).finished();
  expect(compiled).toMatchObject({ code: 0, stdout: "" });
});
