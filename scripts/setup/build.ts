import { existsSync, readdirSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./paths.ts";
import { runQuietly } from "./run.ts";

const SOURCES = ["celery", "worker", "operator", "cli"];
const STAMP = join(ROOT, "dist/.built");

/** Builds dist/ unless it is newer than every source. */
export function ensureBuild(): void {
  if (existsSync(STAMP) && statSync(STAMP).mtimeMs > lastChangeMs()) return;
  const started = new Date();
  runQuietly("npm", ["run", "--silent", "build"]);
  writeFileSync(STAMP, "");
  utimesSync(STAMP, started, started);
}

function lastChangeMs(): number {
  const paths = SOURCES.map((name) => join(ROOT, name))
    .filter((folder) => existsSync(folder))
    .flatMap((folder) => readdirSync(folder, { recursive: true, encoding: "utf8" }).map((path) => join(folder, path)));
  return Math.max(...[...paths, join(ROOT, "package.json")].map((path) => statSync(path).mtimeMs));
}
