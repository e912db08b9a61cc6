import { spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import { text } from "node:stream/consumers";
import { CeleryError } from "../../celery/errors.ts";

export type Command = readonly [program: string, ...args: string[]];

export interface RunOptions {
  cwd?: string;
  /** Added to this process's environment. */
  env?: Record<string, string>;
  input?: string;
}

/** Resolves to the command's standard output; a failure carries everything that it printed. */
export async function run([program, ...args]: Command, { cwd, env, input }: RunOptions = {}): Promise<string> {
  const child = spawn(program, args, { cwd, env: { ...process.env, ...env } });
  // A command may exit without reading its input; its exit status tells the story.
  child.stdin.on("error", () => {}).end(input);
  const [[status], stdout, stderr] = await Promise.all([once(child, "close"), text(child.stdout), text(child.stderr)]);
  if (status !== 0) throw new CeleryError(`${program} ${args.join(" ")} failed:\n${stdout}${stderr}`.trimEnd());
  return stdout;
}

/** Runs the command on this terminal and resolves to its exit status. */
export async function runAttached([program, ...args]: Command, { cwd, env }: RunOptions = {}): Promise<number> {
  const child = spawn(program, args, { cwd, env: { ...process.env, ...env }, stdio: "inherit" });
  // Outlive the child on a signal, so that the caller can clean up after it.
  const forward = (signal: NodeJS.Signals): void => void child.kill(signal);
  process.on("SIGINT", forward).on("SIGTERM", forward);
  try {
    const [status, signal] = (await once(child, "close")) as [number | null, NodeJS.Signals];
    return status ?? 128 + constants.signals[signal];
  } finally {
    process.off("SIGINT", forward).off("SIGTERM", forward);
  }
}

export async function succeeds(command: Command): Promise<boolean> {
  return run(command).then(
    () => true,
    () => false,
  );
}

/** Announces a slow step on standard error, with the time that it took. */
export async function step<T>(title: string, work: () => Promise<T>): Promise<T> {
  const started = performance.now();
  console.error(`${title}...`);
  const result = await work();
  console.error(`  done in ${Math.round((performance.now() - started) / 1000)} s`);
  return result;
}
