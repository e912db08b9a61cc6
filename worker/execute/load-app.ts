import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { extname } from "node:path";
import { pathToFileURL } from "node:url";
import { APP_STATE, type AppState } from "../../celery/client/app-state.ts";
import { CeleryError, ConfigError, messageOf } from "../../celery/errors.ts";
import { decodeText } from "../../celery/settings/text-file.ts";

// Node refused to link the module, so none of it has run and a more forgiving loader may try.
const NOT_LINKED =
  /^ERR_(MODULE_NOT_FOUND|UNKNOWN_FILE_EXTENSION|UNSUPPORTED_(DIR_IMPORT|TYPESCRIPT)|IMPORT_ATTRIBUTE)/;

/** Loads a task module as people write them, and finds its app. */
export async function loadApp(path: string): Promise<AppState> {
  let loaded: Record<string, unknown>;
  try {
    loaded = await importModule(path);
  } catch (error) {
    if (error instanceof CeleryError) throw error;
    throw new ConfigError(`Cannot load ${path}: ${explain(error)}`, { cause: error });
  }
  // A CommonJS module's exports arrive as the default.
  const inner = loaded.default as Record<string, unknown> | undefined;
  const named = [loaded.app, inner, inner?.app, inner?.default].map(stateOf).find(Boolean);
  const others = new Set(named ? [named] : Object.values(loaded).map(stateOf).filter(Boolean));
  const [state] = others;
  if (state && others.size === 1) return state;
  throw new ConfigError(`${path} does not export one Celery app; add \`export const app = new Celery()\``);
}

function stateOf(value: unknown): AppState | undefined {
  return (value as { [APP_STATE]?: AppState } | undefined)?.[APP_STATE];
}

async function importModule(path: string): Promise<Record<string, unknown>> {
  const bytes = readFileSync(path);
  // Windows tools save UTF-16, which neither loader reads.
  const wide = bytes.subarray(0, 4).includes(0);
  const installed = resolves("celery-pool/package.json", path);
  if (installed && !wide && [".js", ".mjs", ".cjs"].includes(extname(path))) {
    try {
      return await import(pathToFileURL(path).href);
    } catch (error) {
      if (!NOT_LINKED.test((error as NodeJS.ErrnoException | undefined)?.code ?? "")) throw error;
    }
  }
  const { createJiti } = await import("jiti");
  // A module that lies outside any project gets the worker's own copy.
  const virtualModules = installed ? {} : { "celery-pool": await import("../../celery/index.ts") };
  const jiti = createJiti(path, { virtualModules, tsconfigPaths: true, interopDefault: true });
  if (!wide) return jiti.import(path);
  return (await jiti.evalModule(decodeText(bytes), { filename: path, async: true, forceTranspile: true })) as never;
}

function resolves(name: string, from: string): boolean {
  try {
    return createRequire(from).resolve(name) !== "";
  } catch {
    return false;
  }
}

/** The error, and the first place in the user's own code. */
function explain(error: unknown): string {
  const text = messageOf(error)
    .split("\nRequire stack:")[0]
    ?.trim()
    .replaceAll(/\s*\n\s*/g, " ");
  if (/^Cannot find (module|package)/.test(text ?? "")) return `${text}; install it, or correct the import`;
  const frames = error instanceof Error ? (error.stack ?? "").split("\n").filter((line) => /^\s+at /.test(line)) : [];
  const own = frames.find((frame) => /:\d+:\d+/.test(frame) && !/node_modules|node:|load-app\./.test(frame));
  return own ? `${text} (${own.trim()})` : (text ?? "");
}
