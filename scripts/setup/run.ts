import { spawnSync } from "node:child_process";
import { ConfigError } from "../../celery/errors.ts";
import { ROOT } from "./paths.ts";

/** Runs one step of set-up. Its output is shown only if it fails. */
export function runQuietly(command: string, args: string[], env: NodeJS.ProcessEnv = {}): void {
  const { status, error, stdout, stderr } = spawnSync(command, args, {
    cwd: ROOT,
    env: { ...process.env, ...env },
    encoding: "utf8",
    maxBuffer: 64 << 20,
  });
  if (status !== 0) {
    throw new ConfigError(`\`${[command, ...args].join(" ")}\` failed:\n${error?.message ?? stdout + stderr}`);
  }
}
