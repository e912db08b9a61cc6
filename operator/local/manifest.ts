import { dirname, resolve } from "node:path";
import { LineCounter, parseAllDocuments } from "yaml";
import { z } from "zod";
import { ConfigError, messageOf } from "../../celery/errors.ts";
import { suggestName } from "../../celery/settings/nearest-name.ts";
import { readTextFile } from "../../celery/settings/text-file.ts";
import { KIND, type Pool, parsePool } from "../pool/pool.ts";

export type Entries = Record<string, Buffer>;

/** A pool, and the Secrets and ConfigMaps that its file holds. */
export interface Manifest {
  pool: Pool;
  /** The file's folder. */
  dir: string;
  secrets: Map<string, Entries>;
  configMaps: Map<string, Entries>;
}

const MAX_BYTES = 4 * 1024 * 1024;

const named = z.object({ kind: z.string(), metadata: z.object({ name: z.string() }).optional().catch(undefined) });
const list = z.object({ kind: z.literal("List"), items: z.array(z.unknown()) });
// Entries become files, so a key must not be able to name a folder.
const entries = z.record(z.string().regex(/^(?!\.\.?$)[-._a-zA-Z0-9]+$/), z.string()).nullish();
const store = z.object({ data: entries, stringData: entries });

/** `name` chooses among several pools in one file. Objects of other kinds are passed over. */
export function readManifest(path: string, name?: string): Manifest {
  const objects = readObjects(path).map((object) => ({ object, ...named.safeParse(object).data }));
  const ofKind = (wanted: string) => objects.filter(({ kind }) => kind === wanted);
  const stores = (kind: string): Map<string, Entries> =>
    new Map(
      ofKind(kind).map(({ object, metadata }) => {
        if (metadata === undefined) throw new ConfigError(`A ${kind} in ${path} has no name; set metadata.name`);
        return [metadata.name, readEntries(object, kind, `${kind} "${metadata.name}" in ${path}`)];
      }),
    );

  const pools = ofKind(KIND);
  const names = pools.map(({ metadata }) => metadata?.name ?? "");
  if (pools.length === 0) throw new ConfigError(`${path} holds no pool; give a file with "kind: ${KIND}"`);
  if (name === undefined && pools.length > 1) {
    throw new ConfigError(`${path} holds ${pools.length} pools (${names.join(", ")}); choose one with --name`);
  }
  const chosen = pools[name === undefined ? 0 : names.indexOf(name)];
  if (chosen === undefined) throw new ConfigError(`${path} has no pool "${name}"; ${suggestName(name ?? "", names)}`);
  return {
    pool: parsePool(chosen.object, path),
    dir: dirname(resolve(path)),
    secrets: stores("Secret"),
    configMaps: stores("ConfigMap"),
  };
}

function readObjects(path: string): unknown[] {
  const lineCounter = new LineCounter();
  // The library's pretty errors quote the line, which may hold a password.
  const options = { lineCounter, prettyErrors: false, merge: true, logLevel: "error" } as const;
  return parseAllDocuments(readTextFile(path, "the manifest", MAX_BYTES), options).flatMap((document) => {
    const [error] = document.errors;
    if (error !== undefined) {
      const { line, col } = lineCounter.linePos(error.pos[0]);
      throw new ConfigError(`${path} is not valid YAML at line ${line}, column ${col}: ${unquoted(error)}`);
    }
    try {
      // As for the API server, a field with no value is a field left out.
      const object: unknown = document.toJS({ reviver: (_key, value) => value ?? undefined });
      return list.safeParse(object).data?.items ?? [object];
    } catch (cause) {
      throw new ConfigError(`${path} is not valid YAML: ${unquoted(cause)}`);
    }
  });
}

/** The parser's message, up to where it starts to quote the file. */
function unquoted(error: unknown): string {
  return messageOf(error).replace(/(: | ").*/s, "");
}

function readEntries(object: unknown, kind: string, what: string): Entries {
  const parsed = store.safeParse(object);
  if (!parsed.success) {
    const where = z.core.toDotPath(parsed.error.issues[0]?.path ?? []);
    throw new ConfigError(`${what} is wrong at ${where}; a key is like a file's name, and its value is text in quotes`);
  }
  const decoded = Object.entries(parsed.data.data ?? {}).map(([key, text]): [string, Buffer] => {
    if (kind !== "Secret") return [key, Buffer.from(text)];
    if (/^[A-Za-z0-9+/\s]*=*\s*$/.test(text)) return [key, Buffer.from(text, "base64")];
    throw new ConfigError(`${what} has data.${key} that is not base64; put plain text under stringData`);
  });
  const plain = Object.entries(parsed.data.stringData ?? {}).map(([key, text]) => [key, Buffer.from(text)]);
  return Object.fromEntries([...decoded, ...plain]);
}
