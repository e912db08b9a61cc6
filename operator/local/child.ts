import { type ChildProcess, spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";

export interface ChildOptions {
  cwd: string;
  env?: NodeJS.ProcessEnv;
  onLine(line: string): void;
}

export interface Ending {
  code: number | null;
  signal: NodeJS.Signals | null;
  /** Why it could not be started. */
  error?: NodeJS.ErrnoException;
}

const POSIX = process.platform !== "win32";

/** A process in a group of its own, so that Ctrl-C reaches us alone and we choose the order of stopping. */
export class Child {
  /** Settles once it has ended, along with whatever it spawned. */
  readonly ended: Promise<Ending>;
  readonly #process: ChildProcess;

  constructor(command: string, args: string[], { cwd, env, onLine }: ChildOptions) {
    const child = spawn(command, args, { cwd, env, detached: POSIX, stdio: ["ignore", "pipe", "pipe"] });
    this.#process = child;
    for (const input of [child.stdout, child.stderr]) createInterface({ input }).on("line", onLine);
    const reaper = POSIX && child.pid !== undefined ? startReaper(child.pid) : undefined;
    const closed = new Promise((resolve) => child.once("close", resolve));
    this.ended = new Promise<Ending>((resolve) => {
      child.once("exit", (code, signal) => resolve({ code, signal }));
      child.on("error", (error) => resolve({ code: null, signal: null, error }));
    }).then(async (ending) => {
      await reaper?.();
      // A process that left the group could hold the pipes open for ever.
      await Promise.race([closed, sleep(1000, undefined, { ref: false })]);
      child.stdout.destroy();
      child.stderr.destroy();
      return ending;
    });
  }

  get pid(): number | undefined {
    return this.#process.pid;
  }

  signal(signal: NodeJS.Signals): void {
    this.#process.kill(signal);
  }

  /** As the kubelet does: SIGTERM, then SIGKILL when the grace period is over. */
  stop(graceMs: number): Promise<Ending> {
    this.signal("SIGTERM");
    const timer = setTimeout(() => this.signal("SIGKILL"), Math.min(graceMs, 2 ** 31 - 1));
    return this.ended.finally(() => clearTimeout(timer));
  }
}

/** Kills the group when its input closes: when the returned function is called, or when we die, even by SIGKILL. */
function startReaper(group: number): () => Promise<unknown> {
  const script = 'read _; kill -s KILL -- "-$0"';
  const reaper = spawn("/bin/sh", ["-c", script, String(group)], {
    detached: true,
    stdio: ["pipe", "ignore", "ignore"],
  });
  const done = new Promise((resolve) => reaper.once("exit", resolve).once("error", resolve));
  return () => {
    reaper.stdin.destroy();
    return done;
  };
}
