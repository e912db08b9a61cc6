import { existsSync } from "node:fs";
import { ConfigError } from "../../celery/errors.ts";
import { ensureSystemPackages, OPENSSL, program, RABBITMQ, REDIS } from "../setup/system-packages.ts";

/** Installs the system packages that a node needs, or says why this machine cannot be one. */
export function prepareMachine(): void {
  if (process.platform !== "linux" || process.getuid?.() !== 0) {
    throw new ConfigError(
      "The test cluster runs a real kubelet, so it needs root on Linux. A virtual machine will do.",
    );
  }
  ensureSystemPackages([
    program("containerd"),
    program("runc"),
    program("buildah"),
    program("ip", "iproute2"),
    program("iptables"),
    { apt: ["containernetworking-plugins"], isInstalled: () => existsSync("/usr/lib/cni/bridge") },
    OPENSSL,
    REDIS,
    RABBITMQ,
  ]);
}
