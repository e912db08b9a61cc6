import { ProcessGroup } from "../../scripts/services/process-group.ts";
import { cleanUp } from "./cleanup.ts";

export type Variables = Record<string, string | undefined>;

const INHERITED = ["PATH", "HOME", "TMPDIR", "LANG", "XDG_CACHE_HOME"];

/** An environment without the developer's own broker, keys or kubeconfig. */
export function cleanEnvironment(env: Variables = {}): Variables {
  return { ...Object.fromEntries(INHERITED.map((name) => [name, process.env[name]])), KUBECONFIG: "/dev/null", ...env };
}

/** A process in a clean environment, which is killed afterwards with all that it spawned. */
export class TestProcess extends ProcessGroup {
  stdout = "";
  stderr = "";

  constructor(command: string, args: string[], { env, cwd }: { env?: Variables; cwd?: string } = {}) {
    super(command, args, { env: cleanEnvironment(env), cwd });
    this.child.stdout.on("data", (text) => {
      this.stdout += text;
    });
    this.child.stderr.on("data", (text) => {
      this.stderr += text;
    });
    cleanUp(() => this.kill());
  }

  /** Waits for text on stdout or stderr. */
  async waitForOutput(wanted: string | RegExp, timeoutMs?: number): Promise<void> {
    const has = (text: string) => (typeof wanted === "string" ? text.includes(wanted) : wanted.test(text));
    await this.until(String(wanted), () => has(this.stdout) || has(this.stderr), timeoutMs);
  }

  /** Closes its input and waits for it to end. */
  async finished() {
    this.child.stdin.end();
    const { code, signal } = await this.exited;
    return { code, signal, stdout: this.stdout, stderr: this.stderr };
  }
}
