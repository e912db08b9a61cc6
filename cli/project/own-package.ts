import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { ConfigError, messageOf } from "../../celery/errors.ts";

interface Manifest {
  name: string;
  version: string;
  files: string[];
  engines: Record<string, string>;
  devDependencies: Record<string, string>;
}

const manifestPath = createRequire(import.meta.url).resolve("celery-pool/package.json");

/** The folder and the package.json of the celery-pool that is running. */
export const PACKAGE_ROOT: string = dirname(manifestPath);
export const MANIFEST: Manifest = JSON.parse(readFileSync(manifestPath, "utf8"));
export const TARBALL_NAME = `${MANIFEST.name}-${MANIFEST.version}.tgz`;

/** This very package as an npm tarball. No registry has it, and a path or a git URL would not work inside `docker build`. */
export async function packSelf(): Promise<Buffer> {
  const missing = MANIFEST.files.find((name) => !existsSync(join(PACKAGE_ROOT, name)));
  if (missing)
    throw new ConfigError(`${PACKAGE_ROOT} has no ${missing}/. Run init from a built checkout or an install.`);

  const stage = mkdtempSync(join(tmpdir(), "celery-pool-pack-"));
  try {
    for (const name of [...MANIFEST.files, "LICENSE"]) {
      cpSync(join(PACKAGE_ROOT, name), join(stage, name), { recursive: true });
    }
    // npm 10 runs `prepare` whatever it is told, and an installed copy has no sources to build.
    writeFileSync(join(stage, "package.json"), JSON.stringify({ ...MANIFEST, scripts: undefined }, null, 2));
    await promisify(execFile)("npm", ["pack", "--silent"], { cwd: stage, shell: process.platform === "win32" });
    return readFileSync(join(stage, TARBALL_NAME));
  } catch (error) {
    throw new ConfigError(`Cannot pack celery-pool for the project; is npm on the PATH? ${messageOf(error)}`);
  } finally {
    rmSync(stage, { recursive: true, force: true });
  }
}
