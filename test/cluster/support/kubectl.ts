import { run } from "../../../scripts/cluster/run.ts";
import { waitFor } from "../../support/wait.ts";

// biome-ignore lint/suspicious/noExplicitAny: tests reach into objects freely
export type KubeObject = Record<string, any>;

/** Each gives standard output, and rejects with all that the command printed. */
export const kubectl = (...args: string[]) => run(["kubectl", ...args]);
export const helm = (...args: string[]) => run(["helm", ...args]);

/** `waitFor` at a cluster's pace: each look costs a kubectl process. */
export function eventually<T>(what: string, check: () => T | Promise<T>, timeoutMs = 120_000) {
  return waitFor(check, { what, timeoutMs, intervalMs: 500 });
}

/** The body of a pod's answer on its metrics port. */
export async function fetchFromPod(pod: KubeObject, path = "/metrics"): Promise<string> {
  const response = await fetch(`http://${pod.status.podIP}:9464${path}`, { signal: AbortSignal.timeout(10_000) });
  if (!response.ok) throw new Error(`${pod.metadata.name}${path} answered ${response.status}`);
  return response.text();
}
