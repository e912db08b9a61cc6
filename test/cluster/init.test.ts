import { join } from "node:path";
import { expect, test } from "vitest";
import { buildImage, loadImage } from "../../scripts/cluster/images.ts";
import { runCli } from "../support/cli.ts";
import { startPython } from "../support/python.ts";
import { tempDir } from "../support/scratch.ts";
import { newBroker } from "./support/brokers.ts";
import { installChart } from "./support/chart.ts";
import { applySecrets } from "./support/examples.ts";
import { images } from "./support/images.ts";
import { createNamespace } from "./support/namespace.ts";

test("a project from `celery-pool init` builds into an image that runs in the cluster", async () => {
  const context = join(tempDir(), "first-tasks");
  expect(await runCli(["init", context])).toMatchObject({ code: 0 });
  const namespace = await createNamespace("init");
  const [env] = await Promise.all([
    newBroker("redis").then((broker) => applySecrets(namespace, broker, "first-tasks")),
    buildImage({ name: "localhost/first-tasks:1", context, args: { NODE_IMAGE: images.node.id } }).then(loadImage),
    installChart(namespace, { watchNamespaces: [namespace.name] }),
  ]);

  await namespace.kubectl("apply", "-f", join(context, "pool.yaml"));
  const send = "app.send_task('tasks.count_words', ['one two three'], queue='first-tasks').get(timeout=120)";
  expect(await startPython({ env }).run(send)).toBe(3);
});
