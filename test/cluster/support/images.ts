import { inject } from "vitest";
import { buildImage, loadImage } from "../../../scripts/cluster/images.ts";
import { tempDir } from "../../support/scratch.ts";

export const images = inject("images");

/**
 * Builds and loads the worker's or the Python image with `files` in /app, and gives its name.
 * The Python image has `python` and `celery`, and no entry point.
 */
export async function buildTaskImage(base: "worker" | "python", files: Record<string, string>): Promise<string> {
  const Dockerfile = `FROM ${images[base].id}\nWORKDIR /app\nCOPY --chmod=755 . .\nUSER 1000:1000\n`;
  const { id } = await buildImage({ name: "localhost/tasks:test", context: tempDir({ ...files, Dockerfile }) });
  const name = `localhost/tasks:${id.slice(0, 12)}`;
  await loadImage({ name, id });
  return name;
}
