import { join, resolve } from "node:path";
import { CACHE } from "../setup/paths.ts";

/** Clusters with different state folders share nothing but programs and built images, and can run side by side. */
export const STATE = resolve(process.env.CELERY_POOL_CLUSTER || join(CACHE, "cluster"));
/** What one run of the cluster writes. Logs lie beside it, since they outlive the run. */
export const LIVE = join(STATE, "live");
export const LOGS = join(STATE, "logs");
export const BIN = join(LIVE, "bin");
export const KUBECONFIG = join(LIVE, "kubeconfig");
export const CONTAINERD_SOCKET = join(LIVE, "containerd.sock");
/** One JSON line for each request that a service account outside kube-system made. */
export const AUDIT_LOG = join(LOGS, "audit.log");

// These addresses exist only inside the cluster's own network namespace, which has no link to the outside.
export const NODE_ADDRESS = "10.88.0.1";
export const API_ADDRESS = "10.96.0.1";

export const BROKER_PASSWORD = "test-cluster-password";
export const redisUrl = (database = 0): string => `redis://:${BROKER_PASSWORD}@${NODE_ADDRESS}:6379/${database}`;
export const rabbitMqUrl = (vhost = "/"): string => `amqp://celery:${BROKER_PASSWORD}@${NODE_ADDRESS}:5672/${vhost}`;
