import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../../scripts/setup/paths.ts";
import { startWorker } from "../support/cli.ts";
import { TestProcess } from "../support/processes.ts";
import { tempDir } from "../support/scratch.ts";
import { newRedisUrl } from "../support/shared-services.ts";

test("the examples in docs/workflows.md give what their comments say", async () => {
  const page = readFileSync(join(ROOT, "docs/workflows.md"), "utf8");
  const [tasks, ...examples] = Array.from(page.matchAll(/^```ts\n(.*?)^```/gms), ([, code]) => code);
  const shown = /^(await .*); \/\/ (.*)$/gm;
  const promised = Array.from(examples.join("").matchAll(shown), ([, , value]) => JSON.parse(value));
  const script = `${tasks}${examples.join("").replaceAll(shown, "console.log(JSON.stringify($1));")}await app.close();`;
  const library = JSON.stringify(join(ROOT, "dist/celery/index.js"));
  const dir = tempDir({ "tasks.mts": tasks, "examples.mts": script.replace('"celery-pool"', library) });
  const url = await newRedisUrl();
  const env = { CELERY_BROKER_URL: url, CELERY_RESULT_BACKEND: url };
  await startWorker({ module: join(dir, "tasks.mts"), env });

  const { code, stdout, stderr } = await new TestProcess(process.execPath, [join(dir, "examples.mts")], {
    env,
  }).finished();

  expect(code, stderr).toBe(0);
  expect(
    stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line)),
  ).toEqual(promised);
});
