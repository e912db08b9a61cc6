import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { ConfigError } from "../../celery/errors.ts";
import { runQuietly } from "./run.ts";

export interface SystemPackage {
  /** Debian's names. */
  apt: string[];
  /** Homebrew's name. */
  brew?: string;
  isInstalled(): boolean;
}

/** The path of the first of these programs that exists. A name with a slash is a path already. */
export function findProgram(...names: string[]): string | undefined {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"];
  return names
    .flatMap((name) => (name.includes("/") ? [name] : folders.map((folder) => join(folder, name))))
    .find((path) => existsSync(path));
}

/** A package that is known by the program it brings. */
export function program(name: string, apt: string = name, brew: string = apt): SystemPackage {
  return { apt: [apt], brew, isInstalled: () => findProgram(name) !== undefined };
}

export const REDIS: SystemPackage = program("redis-server", "redis-server", "redis");
export const RABBITMQ: SystemPackage = program("rabbitmq-server", "rabbitmq-server", "rabbitmq");
export const PROMETHEUS: SystemPackage = program("promtool", "prometheus");
export const OPENSSL: SystemPackage = program("openssl");
export const GIT: SystemPackage = program("git");
export const CHROMIUM: SystemPackage = program("chromium");
export const GO: SystemPackage = program("go", "golang-go", "go");
export const PYTHON: SystemPackage = {
  apt: ["python3", "python3-venv"],
  brew: "python",
  // Debian ships Python without the part that makes virtualenvs.
  isInstalled: () => spawnSync("python3", ["-c", "import ensurepip, venv"]).status === 0,
};

/** Installs what is missing when run as root on Debian. Anywhere else it throws, with the command to run. */
export function ensureSystemPackages(packages: SystemPackage[]): void {
  const missing = packages.filter((each) => !each.isInstalled());
  if (missing.length === 0) return;
  if (process.getuid?.() !== 0 || !existsSync("/etc/debian_version")) throw missingPackages(missing);

  const names = missing.flatMap((each) => each.apt);
  console.error(`Installing ${names.join(", ")} with apt`);
  const env = { DEBIAN_FRONTEND: "noninteractive" };
  runQuietly("apt-get", ["update"], env);
  runQuietly("apt-get", ["install", "-y", "--no-install-recommends", "-o", "DPkg::Lock::Timeout=300", ...names], env);
}

/** The error that tells a person how to install these packages. */
export function missingPackages(missing: SystemPackage[], platform: NodeJS.Platform = process.platform): ConfigError {
  const command =
    platform === "darwin"
      ? `brew install ${missing.flatMap((each) => each.brew ?? each.apt).join(" ")}`
      : `sudo apt-get update && sudo apt-get install -y ${missing.flatMap((each) => each.apt).join(" ")}`;
  return new ConfigError(`Some system packages are missing. Install them, then try again:\n\n  ${command}\n`);
}
