import type { TestProject } from "vitest/node";
import { KUBECONFIG } from "../../../scripts/cluster/layout.ts";
import { buildProductImages, type ProductImages } from "../../../scripts/cluster/product-images.ts";
import { ensureBuild } from "../../../scripts/setup/build.ts";

declare module "vitest" {
  interface ProvidedContext {
    images: ProductImages;
  }
}

export default async function setUp(project: TestProject) {
  // These tests delete things, so they must never meet somebody's real cluster.
  if (process.env.KUBECONFIG !== KUBECONFIG) throw new Error("Run these tests with `npm run test:cluster`.");
  ensureBuild();
  project.provide("images", await buildProductImages());
}
