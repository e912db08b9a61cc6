import { statSync } from "node:fs";
import { join } from "node:path";
import { ConfigError } from "../../celery/errors.ts";

const EXTENSIONS = [".ts", ".js", ".mts", ".mjs", ".cts", ".cjs", ".tsx"];

/** The file that `path` means, with or without its extension. */
export function findModule(path: string): string {
  const candidates = [path, ...EXTENSIONS.flatMap((extension) => [path + extension, join(path, `index${extension}`)])];
  const found = candidates.find(isFile);
  if (found?.endsWith(".py")) throw new ConfigError(`${path} is Python; run it with Celery's own worker`);
  if (found) return found;
  throw new ConfigError(`There is no task module ${path}; give the path of a .ts or .js file that exports \`app\``);
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
