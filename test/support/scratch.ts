import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { cleanUp } from "./cleanup.ts";

/** A new folder that holds `files`, and is deleted afterwards. */
export function tempDir(files: Record<string, string | Uint8Array> = {}): string {
  const dir = mkdtempSync(join(tmpdir(), "celery-pool-test-"));
  cleanUp(() => rmSync(dir, { recursive: true, force: true, maxRetries: 5 }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  return dir;
}

/** The path of a new file with this content. */
export function tempFile(name: string, content: string | Uint8Array): string {
  return join(tempDir({ [name]: content }), name);
}

/** A name for a queue or a worker that nothing else uses. */
export function uniqueName(prefix = "q"): string {
  return `${prefix}-${randomBytes(5).toString("hex")}`;
}
