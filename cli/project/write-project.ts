import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { ConfigError, messageOf } from "../../celery/errors.ts";
import { MANIFEST, PACKAGE_ROOT, packSelf, TARBALL_NAME } from "./own-package.ts";

const TEMPLATES = join(PACKAGE_ROOT, "templates/project");
const PLACEHOLDER = "my-tasks";
// A pod's name adds two suffixes to its pool's, and must fit in 63 characters.
const MAX_NAME_LENGTH = 40;
/** Names that the project already uses for a Secret or a package. */
const TAKEN = ["celery", "producers", "celery-pool"];

/** Writes a new project into `dir`, or nothing if one of its files is already there. */
export async function writeProject(dir: string): Promise<{ name: string; files: string[] }> {
  if (dir.trim() === "") throw new ConfigError("Give the project's folder, such as: celery-pool init thumbnails");
  const name = projectName(basename(resolve(dir)));
  const tarball = await packSelf();
  const files = { ...fromTemplates(name), "package.json": packageJson(name), [`vendor/${TARBALL_NAME}`]: tarball };

  const present = Object.keys(files).filter((path) => existsSync(join(dir, path)));
  if (present.length > 0) {
    throw new ConfigError(`${dir} already has ${present.join(", ")}. Nothing was written; choose a new folder.`);
  }
  try {
    for (const [path, content] of Object.entries(files)) {
      mkdirSync(dirname(join(dir, path)), { recursive: true });
      writeFileSync(join(dir, path), content, { flag: "wx" });
    }
  } catch (error) {
    throw new ConfigError(`Cannot write the project; choose a folder that you may write to. ${messageOf(error)}`);
  }
  return { name, files: Object.keys(files).sort() };
}

/** The nearest name that suits a pool, a queue, an image and an npm package. */
export function projectName(folder: string): string {
  const words = folder
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .toLowerCase()
    .match(/[a-z0-9]+/g);
  const name = words?.join("-").slice(0, MAX_NAME_LENGTH).replace(/-$/, "") ?? "tasks";
  return TAKEN.includes(name) ? `${name}-tasks` : name;
}

function fromTemplates(name: string): Record<string, string> {
  return Object.fromEntries(
    readdirSync(TEMPLATES).map((file) => [
      // npm leaves a .gitignore out of a package, so ignore files are kept without their dot.
      file.endsWith("ignore") ? `.${file}` : file,
      readFileSync(join(TEMPLATES, file), "utf8").replaceAll(PLACEHOLDER, name),
    ]),
  );
}

function packageJson(name: string): string {
  const tools = ["@types/node", "typescript", "vitest"];
  const manifest = {
    name,
    private: true,
    type: "module",
    engines: MANIFEST.engines,
    scripts: { dev: "celery-pool dev pool.yaml", test: "vitest run", types: "tsc" },
    dependencies: { [MANIFEST.name]: `file:vendor/${TARBALL_NAME}` },
    devDependencies: Object.fromEntries(tools.map((tool) => [tool, MANIFEST.devDependencies[tool]])),
  };
  return `${JSON.stringify(manifest, null, 2)}\n`;
}
