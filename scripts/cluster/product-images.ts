import { join } from "node:path";
import { ROOT } from "../setup/paths.ts";
import { buildNodeImage, buildPythonImage } from "./base-images.ts";
import { buildImage, type Image, loadImage } from "./images.ts";
import { step } from "./run.ts";

export interface ProductImages {
  node: Image;
  python: Image;
  operator: Image;
  worker: Image;
  typescriptExample: Image;
  pythonExample: Image;
}

/** Builds this checkout's Dockerfiles, under the names that the chart and the examples use, and loads them. */
export async function buildProductImages(): Promise<ProductImages> {
  const node = await buildNodeImage();
  const python = await buildPythonImage();
  const build = (name: string, folder: string, args: Record<string, string>, target?: string): Promise<Image> =>
    step(`Building ${name}`, async () => {
      const image = await buildImage({ name, context: join(ROOT, folder), args, target });
      await loadImage(image);
      return image;
    });
  const operator = await build("localhost/celery-pool-operator:0.1.0", ".", { NODE_IMAGE: node.id }, "operator");
  const worker = await build("localhost/celery-pool-worker:0.1.0", ".", { NODE_IMAGE: node.id }, "worker");
  const typescriptExample = await build("localhost/reports:1", "examples/typescript-pool", { WORKER_IMAGE: worker.id });
  const pythonExample = await build("localhost/billing:1", "examples/python-deployment", { PYTHON_IMAGE: python.id });
  return { node, python, operator, worker, typescriptExample, pythonExample };
}
