import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../setup/paths.ts";
import { allPools } from "./all-pools.ts";
import { onePool } from "./one-pool.ts";
import { tasksAndSigning } from "./tasks.ts";

export const DASHBOARDS_FOLDER: string = join(ROOT, "charts/celery-pool/dashboards");

/** Each dashboard's JSON, by its file name. */
export function dashboardFiles(): Record<string, string> {
  return Object.fromEntries(
    [allPools, onePool, tasksAndSigning].map((each) => [`${each.uid}.json`, `${JSON.stringify(each, null, 2)}\n`]),
  );
}

if (process.argv[1] === import.meta.filename) {
  mkdirSync(DASHBOARDS_FOLDER, { recursive: true });
  for (const [name, text] of Object.entries(dashboardFiles())) writeFileSync(join(DASHBOARDS_FOLDER, name), text);
}
