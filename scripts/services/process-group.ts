import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";

export interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
}

const KEPT_OUTPUT = 32_768;

/** A child process and all that it spawns. None of them outlives this process, even if it is killed. */
export class ProcessGroup {
  readonly child: ChildProcessWithoutNullStreams;
  /** Settles when the child has ended. What it left behind runs on until `kill` or `stop`. */
  readonly exited: Promise<Exit>;
  exit: Exit | undefined;
  /** The end of what it wrote to stdout and stderr. */
  output = "";
  readonly #name: string;
  readonly #closed: Promise<unknown>;
  #watchdog: ChildProcessWithoutNullStreams | undefined;

  constructor(command: string, args: string[], options: { env?: NodeJS.ProcessEnv; cwd?: string } = {}) {
    this.#name = [command, ...args].join(" ");
    this.child = spawn(command, args, { ...options, detached: true });
    this.child.stdin.on("error", () => {});
    for (const stream of [this.child.stdout, this.child.stderr]) {
      stream.setEncoding("utf8").on("data", (text: string) => {
        this.output = (this.output + text).slice(-KEPT_OUTPUT);
      });
    }
    this.#closed = new Promise((resolve) => this.child.once("close", resolve));
    this.exited = new Promise<Exit>((resolve) => {
      this.child.once("exit", (code, signal) => resolve({ code, signal }));
      this.child.once("error", (error) => {
        this.output += error.message;
        resolve({ code: 127, signal: null });
      });
    }).then(async (exit) => {
      // The last output may still be in the pipes, which an orphan can hold open for ever.
      await Promise.race([this.#closed, sleep(1000, undefined, { ref: false })]);
      this.exit = exit;
      return exit;
    });
    if (this.child.pid === undefined) return;
    // The read ends when this process does, however it ends.
    const script = 'read _; kill -s KILL -- "-$0"';
    this.#watchdog = spawn("sh", ["-c", script, String(this.child.pid)], { detached: true });
  }

  get pid(): number {
    return this.child.pid ?? Number.NaN;
  }

  /** Signals the child alone, as Kubernetes does. */
  signal(signal: NodeJS.Signals): void {
    this.child.kill(signal);
  }

  /** Signals the whole group, as a terminal does. */
  signalAll(signal: NodeJS.Signals): void {
    if (!this.#watchdog) return;
    try {
      process.kill(-this.pid, signal);
    } catch {
      // The group is empty already.
    }
  }

  /** Sends SIGKILL to the whole group. */
  kill(): Promise<Exit> {
    this.signalAll("SIGKILL");
    this.#watchdog?.kill("SIGKILL");
    this.#watchdog = undefined;
    return this.exited;
  }

  /** Sends SIGTERM, waits for the child, and kills what is left. */
  async stop(graceMs = 30_000): Promise<Exit> {
    this.signal("SIGTERM");
    await Promise.race([this.exited, sleep(graceMs, undefined, { ref: false })]);
    return this.kill();
  }

  /** Polls until `check` gives something truthy. Fails, with the output, if the child ends first or time runs out. */
  async until<T>(what: string, check: () => T | Promise<T>, timeoutMs = 60_000): Promise<NonNullable<T>> {
    const deadline = Date.now() + timeoutMs;
    for (;;) {
      const { exit } = this;
      const found = await check();
      if (found) return found;
      if (exit || Date.now() > deadline) {
        const cause = exit ? `it ended with ${exit.signal ?? exit.code}` : `${timeoutMs} ms passed`;
        throw new Error(`Waited for ${what} from \`${this.#name}\`, but ${cause}. Its output:\n${this.output}`);
      }
      await sleep(20);
    }
  }
}
