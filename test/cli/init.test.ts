// test/install/ runs the project, and test/cluster/ its image.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { projectName } from "../../cli/project/write-project.ts";
import { specSchema } from "../../operator/pool/spec.ts";
import { runCli } from "../support/cli.ts";
import { tempDir } from "../support/scratch.ts";

test.for([
  ["thumbnails", "thumbnails"],
  ["My Tasks_v2", "my-tasks-v2"],
  ["Crème brûlée!", "creme-brulee"],
  ["任务", "tasks"],
  ["celery", "celery-tasks"],
  [`${"a".repeat(39)} long`, "a".repeat(39)],
] as const)("the folder %j names the pool %j", ([folder, name]) => {
  expect(projectName(folder)).toBe(name);
});

test.concurrent("init writes a valid pool, also under a name that YAML would read as a number", async () => {
  const cwd = tempDir();
  expect(await runCli(["init", "2027"], {}, { cwd })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("cd 2027"),
  });
  const pool = parse(readFileSync(join(cwd, "2027/pool.yaml"), "utf8"));
  expect(pool.metadata.name).toBe("2027");
  expect(specSchema.parse(pool.spec).queues).toEqual(["2027"]);
  expect(readFileSync(join(cwd, "2027/.gitignore"), "utf8")).toContain("*.key");
});

test.concurrent("init writes nothing into a folder that has one of its files", async () => {
  const dir = tempDir({ "tasks.ts": "mine" });
  expect(await runCli(["init", dir])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("already has tasks.ts"),
  });
  expect(readdirSync(dir)).toEqual(["tasks.ts"]);
  expect(readFileSync(join(dir, "tasks.ts"), "utf8")).toBe("mine");
});

test.concurrent("init says so when the folder cannot be made", async () => {
  const { code, stderr } = await runCli(["init", join(tempDir({ file: "" }), "file")]);
  expect(code).toBe(2);
  expect(stderr).toContain("Cannot write the project");
});
