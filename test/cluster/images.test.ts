import { expect, test } from "vitest";
import { buildah } from "../../scripts/cluster/images.ts";
import { cleanUp } from "../support/cleanup.ts";
import { images } from "./support/images.ts";

test.each([
  ["operator", true],
  ["worker", false],
] as const)("the %s image has the Kubernetes client: %s", async (name, has) => {
  const container = (await buildah("from", "--pull-never", images[name].id)).trim();
  cleanUp(() => buildah("rm", container));
  const list = 'fs.globSync("/opt/celery-pool/node_modules/{*,@*/*}").join("\\n")';
  const packages = await buildah("run", container, "--", "node", "--print", list);
  expect(packages).toContain("node_modules/ioredis");
  expect(packages.includes("@kubernetes/client-node")).toBe(has);
});
