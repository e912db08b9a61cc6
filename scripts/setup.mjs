// The first stage of set-up. It runs on a fresh clone under the machine's own Node, so it may import nothing that is installed.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
const node = join(root, "node_modules/.bin/node");

/** @type {(path: string) => any} */
const readJson = (path) => JSON.parse(readFileSync(join(root, path), "utf8"));

/** @returns {boolean} */
function matchesLockFile() {
  return Object.entries(readJson("package-lock.json").packages).every(([path, { version, optional }]) => {
    const manifest = join(path, "package.json");
    if (path === "") return true;
    // npm drops the "v" that some packages put before their version.
    return existsSync(join(root, manifest)) ? readJson(manifest).version.replace(/^v/, "") === version : optional;
  });
}

/** @type {(command: string, args: string[]) => void} */
function run(command, args) {
  const { status, error } = spawnSync(command, args, { cwd: root, stdio: "inherit" });
  if (error) console.error(`Cannot run ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

if (!existsSync(node) || !matchesLockFile()) {
  console.error("Installing npm packages");
  run("npm", ["ci", "--include=dev", "--no-audit", "--no-fund"]);
}
run(node, ["scripts/setup/main.ts", ...process.argv.slice(2)]);
