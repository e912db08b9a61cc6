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
  const found = await buildah("run", container, "--", "find", "/opt/celery-pool/node_modules", "-name", "client-node");
  expect(found.includes("@kubernetes/client-node")).toBe(has);
});
