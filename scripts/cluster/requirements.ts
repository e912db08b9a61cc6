import { existsSync } from "node:fs";
import { ConfigError } from "../../celery/errors.ts";
import { ensurePython } from "../setup/python.ts";
import { ensureSystemPackages, OPENSSL, PROMETHEUS, program, RABBITMQ, REDIS } from "../setup/system-packages.ts";

/** Installs what the node and its tests need, since nothing can be fetched from inside its network. */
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
    PROMETHEUS,
  ]);
  ensurePython();
}
