import { execFileSync } from "node:child_process";
import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { test } from "vitest";
import { ROOT } from "../../scripts/setup/paths.ts";
import { cleanEnvironment } from "../support/processes.ts";
import { CELERY_VERSIONS, spawnPython } from "../support/python.ts";
import { tempDir } from "../support/scratch.ts";

test.concurrent.for(CELERY_VERSIONS)("the add-on's own tests pass on Celery %s", async (version, { expect }) => {
  const args = ["-m", "pytest", "-q", "-p", "no:cacheprovider", "--basetemp", join(tempDir(), "tmp"), "tests"];
  const { code, stdout } = await spawnPython(args, { version, cwd: join(ROOT, "python") }).finished();
  expect(code, stdout).toBe(0);
});

test.concurrent("pip builds its wheel from a git URL, with its types", async ({ expect }) => {
  const [repository, target] = [tempDir(), tempDir()];
  const filter = (path: string) => !/(__pycache__|egg-info|python\/build)$/.test(path);
  cpSync(join(ROOT, "python"), join(repository, "python"), { recursive: true, filter });
  for (const args of ["init -q", "add .", "-c user.name=test -c user.email=test@example.com commit -qm test"]) {
    execFileSync("git", args.split(" "), { cwd: repository, env: cleanEnvironment({ HOME: repository }) });
  }
  const offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--target", target];
  const url = `git+file://${repository}#subdirectory=python`;
  const pip = await spawnPython(["-m", "pip", "install", ...offline, url]).finished();
  expect(pip.code, pip.stderr).toBe(0);

  const script = "import celery_pool; print(celery_pool.__file__)";
  const imported = await spawnPython(["-c", script], { env: { PYTHONPATH: target } }).finished();
  expect(imported.stdout.trim(), imported.stderr).toBe(join(target, "celery_pool/__init__.py"));
  expect(existsSync(join(target, "celery_pool/py.typed"))).toBe(true);
});
