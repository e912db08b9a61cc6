// Runs the project's Python, with Celery, the linters and the add-on: `node scripts/python.ts -m ruff format .`
import { spawnSync } from "node:child_process";
import { ensurePython, pythonVariables } from "./setup/python.ts";

const env = { ...process.env, ...pythonVariables() };
process.exitCode = spawnSync(ensurePython(), process.argv.slice(2), { stdio: "inherit", env }).status ?? 1;
