import type { RemoteWorkers } from "../adoption/remote-workers.ts";
import type { Fleet, Plan } from "../loop/fleet.ts";
import type { Finding } from "../pool/problem.ts";
import type { PoolSpec } from "../pool/spec.ts";
import type { PoolView } from "./objects.ts";
import type { SecretVersion } from "./secrets.ts";

/** What a pool says at the start of a pass. */
export interface Scene {
  pool: PoolView;
  spec: PoolSpec;
  /** Those of its Secrets that exist and could be read, by name. */
  secrets: Map<string, SecretVersion>;
  /** For a pool with `targetRef`, while its settings lead to a broker. */
  workers: RemoteWorkers | undefined;
}

/** A fleet that is the pods of a Deployment. */
export interface DeploymentFleet extends Pick<Fleet, "state"> {
  apply(plan: Plan, scene: Scene): Promise<void>;
  finding?(): Finding | undefined;
  /** Called in place of `apply` once the pool is being deleted. True when it may go. */
  handBack?(workers: RemoteWorkers | undefined): Promise<boolean>;
  stop?(): Promise<void>;
}
