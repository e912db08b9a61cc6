import { createHash } from "node:crypto";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { CACHE, ROOT } from "./paths.ts";
import { runQuietly } from "./run.ts";
import { ensureSystemPackages, PYTHON } from "./system-packages.ts";

export const CELERY_VERSIONS = ["5.7", "5.5", "5.2"] as const;
export type CeleryVersion = (typeof CELERY_VERSIONS)[number];

/** The interpreter of a virtualenv that has this Celery. The first call makes it. */
export function ensurePython(version: CeleryVersion = "5.7"): string {
  const requirements = join(ROOT, `scripts/setup/requirements/celery-${version}.txt`);
  const hash = createHash("sha256").update(readFileSync(requirements)).digest("hex").slice(0, 12);
  const link = join(CACHE, "python", `celery-${version}-${hash}`);
  if (!existsSync(join(link, "bin/python"))) {
    ensureSystemPackages([PYTHON]);
    console.error(`Installing Python Celery ${version} in ${dirname(link)}`);
    install(requirements, link);
  }
  return join(realpathSync(link), "bin/python");
}

/** Variables that let those interpreters import this checkout's add-on, and modules in `folders`. */
export function pythonVariables(...folders: string[]): Record<string, string> {
  return { PYTHONPATH: [...folders, join(ROOT, "python/src")].join(delimiter), PYTHONUNBUFFERED: "1" };
}

// A virtualenv cannot be moved, so it is made under a name of its own and published by a link. That needs no lock: nobody sees
// half of one, and the loser of a race drops its copy.
function install(requirements: string, link: string): void {
  mkdirSync(dirname(link), { recursive: true });
  const folder = mkdtempSync(`${link}.`);
  const python = join(link, "bin/python");
  try {
    runQuietly("python3", ["-m", "venv", folder]);
    runQuietly(join(folder, "bin/python"), ["-m", "pip", "install", "--disable-pip-version-check", "-r", requirements]);
    // A link is left dangling when the system's Python is replaced.
    if (!existsSync(python)) rmSync(link, { force: true });
    symlinkSync(folder, link);
  } catch (error) {
    rmSync(folder, { recursive: true, force: true });
    if (!existsSync(python)) throw error;
  }
}
