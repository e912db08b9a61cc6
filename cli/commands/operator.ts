import { once } from "node:events";
import { setFlagsFromString } from "node:v8";
import type { Command } from "commander";
import { ConfigError } from "../../celery/errors.ts";
import { metricsPortFromEnvironment, metricsPortOption, nameList } from "../flags.ts";

interface Flags {
  namespace?: string[];
  metricsPort?: number;
  leaderElect?: boolean;
  leaseName: string;
  allowNetwork?: string[];
  denyNetwork?: string[];
  loglevel: string;
}

const HELP = `
It uses KUBECONFIG, or else its pod's service account, or else ~/.kube/config. The Lease is kept in
POD_NAMESPACE, or else in the namespace of that account or context.

Example:
  celery-pool operator --namespace shop --metrics-port 9464`;

// V8 sizes its heap by the machine, and with 1,000 pools would hold some 200 MB of garbage.
const SMALL_HEAP = ["--heap-growing-percent=50", "--semi-space-growth-factor=1"];
const NAME = /^[a-z0-9]([-.a-z0-9]{0,251}[a-z0-9])?$/;

export function register(program: Command): void {
  program
    .command("operator")
    .description("Run the controller that sizes each CeleryWorkerPool to its queues")
    .option("--namespace <names>", "watch only these namespaces (default: all)", nameList)
    .addOption(metricsPortOption())
    .option("--leader-elect", "let only one of several replicas act")
    .option("--lease-name <name>", "the Lease that the replicas campaign for", "celery-pool-operator")
    .option("--allow-network <cidrs>", "connect only to brokers in these networks", nameList)
    .option("--deny-network <cidrs>", "never connect to these networks (link-local ones are always refused)", nameList)
    .option("-l, --loglevel <level>", "debug, info, warning or error", "info")
    .addHelpText("after", HELP)
    .action(run);
}

async function run(flags: Flags): Promise<void> {
  requireNode(process.versions.node);
  const {
    namespace: namespaces = [],
    metricsPort = metricsPortFromEnvironment(),
    leaseName,
    allowNetwork: allow = [],
    denyNetwork: deny = [],
  } = flags;
  for (const name of namespaces) requireName(name, "--namespace");
  requireName(leaseName, "--lease-name");
  const stopped = Promise.race([once(process, "SIGTERM"), once(process, "SIGINT")]);
  const { createLog, parseLogLevel } = await import("../../celery/log.ts");
  const log = createLog(parseLogLevel(flags.loglevel));
  const { runOperator } = await import("../../operator/operator.ts");
  for (const flag of SMALL_HEAP) setFlagsFromString(flag);
  await runOperator(
    { namespaces, metricsPort, leaseName: flags.leaderElect ? leaseName : undefined, networks: { allow, deny }, log },
    stopped,
  );
}

/** On an older Node, the Kubernetes client crashes as it is imported. */
export function requireNode(version: string): void {
  const [major = 0, minor = 0] = version.split(".").map(Number);
  if (major > 22 || (major === 22 && minor >= 19)) return;
  throw new ConfigError(
    `The operator needs Node 22.19 or later, and this is ${version}; use a newer Node, or the operator's image`,
  );
}

function requireName(name: string, flag: string): void {
  if (!NAME.test(name))
    throw new ConfigError(
      `${flag} is "${name}", which is not a Kubernetes name; use lower-case letters, digits and dashes`,
    );
}
