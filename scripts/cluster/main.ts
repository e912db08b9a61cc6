import { resolve } from "node:path";
import { Command } from "commander";
import { CeleryError, ConfigError } from "../../celery/errors.ts";
import { ROOT } from "../setup/paths.ts";
import { loadFromAnywhere } from "./images.ts";
import { LOGS, rabbitMqUrl, redisUrl } from "./layout.ts";
import { down, inCluster, isUp, requireInit, up } from "./lifecycle.ts";
import { buildProductImages } from "./product-images.ts";
import { runAttached } from "./run.ts";

const program = new Command("npm run cluster --")
  .description("A one-node Kubernetes with Redis and RabbitMQ, in namespaces of its own. Needs root on Linux.")
  .addHelpText("after", "\nCELERY_POOL_CLUSTER names the state folder; give each cluster its own.")
  .enablePositionalOptions();

program
  .command("up")
  .description("start the cluster, building its programs on first use")
  .action(async () => {
    await up();
    console.log(`Redis:     ${redisUrl()}\nRabbitMQ:  ${rabbitMqUrl()}\nLogs:      ${LOGS}`);
    console.log("Try:       npm run cluster -- exec kubectl get nodes");
  });

program.command("down").description("stop the cluster and delete its data").action(down);

program
  .command("build")
  .description("build and load the images of the operator, the worker and the examples")
  .action(async () => {
    requireInit();
    await buildProductImages();
  });

program
  .command("load")
  .description("give the node an image")
  .argument("<image>", "a name in buildah, Podman or Docker, or a file from `docker save`")
  .action(async (image: string) => {
    requireInit();
    process.chdir(process.env.INIT_CWD ?? ".");
    await loadFromAnywhere(image);
  });

program
  .command("test")
  .description("run the cluster tests; a cluster that was up already is used, and left up")
  .argument("[args...]", "for vitest")
  .allowUnknownOption()
  .action(async (args: string[]) => {
    const wasUp = isUp();
    await up();
    try {
      const vitest = resolve(ROOT, "node_modules/vitest/vitest.mjs");
      const command = inCluster([process.execPath, vitest, "run", "--config=vitest.cluster.config.ts", ...args]);
      process.exitCode = await runAttached(command, { cwd: ROOT });
    } finally {
      if (!wasUp) await down();
    }
  });

program
  .command("exec")
  .description("run a command on the cluster's network, with kubectl, helm and KUBECONFIG set up")
  .argument("<command>")
  .argument("[args...]")
  .passThroughOptions()
  .action(async (command: string, args: string[]) => {
    process.exitCode = await runAttached(inCluster([command, ...args]), { cwd: process.env.INIT_CWD });
  });

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof CeleryError)) throw error;
  console.error(error.message);
  process.exitCode = error instanceof ConfigError ? 2 : 1;
}
