import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { KubeConfig } from "@kubernetes/client-node";
import { ConfigError } from "../../celery/errors.ts";

/** KUBECONFIG, or the pod's service account, or ~/.kube/config. The library would fall back on localhost in silence. */
export function loadKubeConfig(): KubeConfig {
  const config = new KubeConfig();
  const { KUBECONFIG, KUBERNETES_SERVICE_HOST } = process.env;
  if (!KUBECONFIG && !KUBERNETES_SERVICE_HOST && !existsSync(join(homedir(), ".kube", "config"))) {
    throw new ConfigError(
      "There is no cluster to run against; set KUBECONFIG, or try a pool without one with `celery-pool dev`",
    );
  }
  try {
    if (!KUBECONFIG && KUBERNETES_SERVICE_HOST) config.loadFromCluster();
    else config.loadFromDefault();
  } catch (error) {
    // The YAML parser quotes the file, which holds credentials.
    const cause =
      (error as NodeJS.ErrnoException).code === "ENOENT" ? "there is no such file" : "it is not a kubeconfig";
    throw new ConfigError(`Cannot read ${KUBECONFIG || "~/.kube/config"}: ${cause}; set KUBECONFIG to your cluster's`);
  }
  return config;
}
