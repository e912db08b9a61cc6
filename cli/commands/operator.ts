import { once } from "node:events";
import type { Command } from "commander";
import { ConfigError } from "../../celery/errors.ts";

interface Flags {
  namespace?: string[];
  metricsPort?: string;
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

const NAME = /^[a-z0-9]([-.a-z0-9]{0,251}[a-z0-9])?$/;

export function register(program: Command): void {
  const list = (value: string, earlier: string[] = []): string[] => [
    ...earlier,
    ...value.split(",").map((item) => item.trim()),
  ];
  program
    .command("operator")
    .description("Run the controller that sizes each CeleryWorkerPool to its queues")
    .option("--namespace <names>", "watch only these namespaces (default: all)", list)
    .option("--metrics-port <port>", "serve /metrics, /healthz and /readyz here")
    .option("--leader-elect", "let only one of several replicas act")
    .option("--lease-name <name>", "the Lease that the replicas campaign for", "celery-pool-operator")
    .option("--allow-network <cidrs>", "connect only to brokers in these networks", list)
    .option("--deny-network <cidrs>", "never connect to these networks (link-local ones are always refused)", list)
    .option("-l, --loglevel <level>", "debug, info, warning or error", "info")
    .addHelpText("after", HELP)
    .action(run);
}

async function run(flags: Flags): Promise<void> {
  requireNode(process.versions.node);
  const { namespace: namespaces = [], leaseName, allowNetwork: allow = [], denyNetwork: deny = [] } = flags;
  for (const name of namespaces) requireName(name, "--namespace");
  requireName(leaseName, "--lease-name");
  const metricsPort = readPort(flags.metricsPort ?? (process.env.CELERY_POOL_METRICS_PORT || undefined));
  const stopped = Promise.race([once(process, "SIGTERM"), once(process, "SIGINT")]);
  const { createLog, parseLogLevel } = await import("../../celery/log.ts");
  const log = createLog(parseLogLevel(flags.loglevel));
  const { runOperator } = await import("../../operator/operator.ts");
  await runOperator(
    { namespaces, metricsPort, leaseName: flags.leaderElect ? leaseName : undefined, networks: { allow, deny }, log },
    stopped,
  );
  // A call that still waits on a dead broker must not keep the pod.
  process.exit(0);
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

function readPort(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new ConfigError(`The metrics port is "${text}"; give a number from 0 to 65535`);
}
