// Tests reach no image registry, so their base images are assembled from this machine's own programs.
import { createHash } from "node:crypto";
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  realpathSync,
  rmSync,
  statSync,
} from "node:fs";
import { basename, dirname, join } from "node:path";
import { ensurePython } from "../setup/python.ts";
import { BUILD_CA_FILE, buildah, findImage, type Image } from "./images.ts";
import { LIVE } from "./layout.ts";
import { run } from "./run.ts";

const SHELL_TOOLS = ["sh", "env", "cat", "chmod", "ln", "ls", "mkdir", "rm", "sleep"];

interface Recipe {
  /** Files and folders of this machine, by their path in the image. */
  files: Record<string, string>;
  /** Options of `buildah config`. */
  config: string[];
}

export function buildPauseImage(): Promise<Image> {
  return assemble("localhost/pause:test", {
    files: { "/bin/sleep": "/bin/sleep" },
    config: ['--entrypoint=["/bin/sleep", "infinity"]'],
  });
}

/** Stands in for `node:24-slim`: Node, npm and a shell. */
export async function buildNodeImage(): Promise<Image> {
  const npmCli = realpathSync((await run(["sh", "-c", "command -v npm"])).trim());
  const registry = (await run(["npm", "config", "get", "registry"])).trim();
  const links = { "/usr/local/bin/npm": "/usr/local/lib/npm/bin/npm-cli.js" };
  const files = { ...shellTools(), "/usr/local/bin/node": process.execPath };
  const npm = {
    registry,
    cafile: BUILD_CA_FILE,
    cache: "/root/.npm",
    prefer_offline: "true",
    update_notifier: "false",
  };
  const config = Object.entries(npm).map(([name, value]) => `--env=npm_config_${name}=${value}`);
  return assemble(
    "localhost/node:test",
    { files: { ...files, "/usr/local/lib/npm": dirname(dirname(npmCli)) }, config },
    links,
  );
}

/** Stands in for a Python image after `pip install celery[redis]`. */
export async function buildPythonImage(): Promise<Image> {
  const ask =
    "import sys, sysconfig as s; print(sys.executable, s.get_path('stdlib'), s.get_path('purelib'), sep='\\n')";
  const [program = "", stdlib = "", packages = ""] = (await run([ensurePython(), "-c", ask])).split("\n");
  return assemble("localhost/python-celery:test", {
    files: {
      ...shellTools(),
      "/usr/local/bin/python": program,
      [`/usr/local/lib/${basename(stdlib)}`]: stdlib,
      "/opt/packages": packages,
      "/usr/share/zoneinfo/UTC": "/usr/share/zoneinfo/UTC",
      "/usr/local/bin/celery": join(import.meta.dirname, "celery.sh"),
    },
    config: ["--env=PYTHONHOME=/usr/local", "--env=PYTHONPATH=/opt/packages", "--env=LANG=C.UTF-8"],
  });
}

function shellTools(): Record<string, string> {
  return Object.fromEntries([
    ...SHELL_TOOLS.map((name) => [`/bin/${name}`, `/bin/${name}`]),
    ["/usr/bin/env", "/bin/env"],
  ]);
}

// The parts of Python and of the test environment that no worker loads: most of their size.
const UNUSED =
  /\/(python3\.\d+\/(site-packages|test|config-[^/]*|idlelib)|site-packages\/(mypy|mypyc|ruff|flower|gevent|pygments|_pytest|setuptools|tornado))$|\.opt-\d\.pyc$/;

async function assemble(image: string, recipe: Recipe, links: Record<string, string> = {}): Promise<Image> {
  // A file counts by its size and not by its path, so that another checkout finds the same image.
  const sizes = Object.entries(recipe.files).map(([to, from]) => [
    to,
    statSync(from).isFile() ? statSync(from).size : from,
  ]);
  const key = createHash("sha256").update(JSON.stringify([sizes, recipe.config, links]));
  const version = image.replace(/:test$/, `:${key.digest("hex").slice(0, 16)}`);
  if (!(await findImage(version))) {
    const root = mkdtempSync(join(LIVE, "rootfs-"));
    try {
      await fill(root, recipe.files);
      for (const [path, target] of Object.entries(links)) await run(["ln", "-s", target, join(root, path)]);
      const container = (await buildah("from", "scratch")).trim();
      await buildah("add", "--quiet", container, root, "/");
      await buildah("config", "--env=PATH=/usr/local/bin:/usr/bin:/bin", ...recipe.config, container);
      await buildah("commit", "--quiet", "--rm", "--format=docker", container, version);
    } finally {
      rmSync(root, { recursive: true, force: true });
    }
  }
  await buildah("tag", version, image);
  const id = await buildah("inspect", "--type=image", "--format={{.FromImageID}}", version);
  return { name: image, id: id.trim() };
}

async function fill(root: string, files: Recipe["files"]): Promise<void> {
  const copy = (from: string, to: string): void =>
    cpSync(from, join(root, to), {
      recursive: true,
      dereference: true,
      // Python trusts its compiled files only while the sources keep their times.
      preserveTimestamps: true,
      filter: (path) => path === from || !UNUSED.test(path),
    });
  for (const [to, from] of Object.entries(files)) copy(from, to);

  const binaries = Object.values(files).flatMap((path) => {
    const extensions = join(path, "lib-dynload");
    if (existsSync(extensions)) return readdirSync(extensions).map((name) => join(extensions, name));
    return statSync(path).isFile() ? [realpathSync(path)] : [];
  });
  // ldd fails on the scripts among them, and still lists the libraries of the rest.
  const listing = await run(["sh", "-c", 'ldd "$@" || true', "ldd", ...binaries]);
  for (const library of new Set(listing.match(/\/\S+(?= \(0x)/g))) copy(library, library);

  mkdirSync(join(root, "tmp"));
  await run(["chmod", "-R", "a+rX", root]);
  chmodSync(join(root, "tmp"), 0o1777);
}
