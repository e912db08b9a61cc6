import { execFileSync } from "node:child_process";
import { delimiter, dirname, join } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { expect } from "vitest";
import { ROOT } from "../../scripts/setup/paths.ts";
import { TestProcess, type Variables } from "../support/processes.ts";
import { tempDir } from "../support/scratch.ts";

// `npm run` puts this checkout's tools on the PATH and its own settings in the environment. A user has neither.
const userPath = (process.env.PATH ?? "").split(delimiter).filter((folder) => !folder.includes("node_modules"));
const NETWORK_SETTING = /proxy|_CERT|^npm_config_(registry|cafile|cache|userconfig)$/i;
const network = Object.fromEntries(Object.entries(process.env).filter(([name]) => NETWORK_SETTING.test(name)));

/** A person at a terminal, with one version of Node. */
export class User {
  readonly node: string;
  readonly #env: Variables;

  constructor(path: string[]) {
    this.#env = { ...network, PATH: path.join(delimiter), npm_config_prefer_offline: "true" };
    this.node = execFileSync("node", ["--version"], { env: this.#env, encoding: "utf8" }).trim();
  }

  start(cwd: string, script: string, env: Variables = {}): TestProcess {
    return new TestProcess("sh", ["-ec", script], { cwd, env: { ...this.#env, ...env } });
  }

  /** Types `script`, which must succeed, and gives what it printed. */
  async type(cwd: string, script: string): Promise<string> {
    const { code, stdout, stderr } = await this.start(cwd, script).finished();
    expect(code, `${script}\n${stdout}${stderr}`).toBe(0);
    return stdout;
  }

  /** Runs `script` in a second terminal while `command` runs `dev` in the first, then presses Ctrl-C there. */
  async besideDev(cwd: string, command: string, script: string): Promise<string> {
    const dev = this.start(cwd, `exec ${command}`);
    const exports = await dev.until(
      "its export line",
      () => /export CELERY.*(?=\n)/.exec(stripVTControlCharacters(dev.output))?.[0],
    );
    const output = await this.type(cwd, `${exports}\n${script}`);
    dev.signalAll("SIGINT");
    await dev.exited;
    return output;
  }
}

/** One with the machine's own Node, and one with the Node 24 that runs these tests. */
export const USERS = [new User(userPath), new User([dirname(process.execPath), ...userPath])] as const;

/** The path of this checkout's `npm pack` tarball. */
export async function pack(): Promise<string> {
  const folder = tempDir();
  const output = await USERS[0].type(ROOT, `npm pack --silent --pack-destination '${folder}'`);
  return join(folder, output.trim().split("\n").at(-1) ?? "");
}
