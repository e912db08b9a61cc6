import { type Finding, PoolProblem, someOf } from "../pool/problem.ts";
import type { Surroundings } from "./cluster-view.ts";
import type { PoolView } from "./objects.ts";
import type { ForeignWrite } from "./scaled-deployment.ts";

/** Longer than the three minutes at which GitOps tools usually sync, so that the condition does not come and go. */
const REMEMBERED_MS = 10 * 60_000;

export interface Rivalry {
  finding: Finding;
  /** Set when this pool leaves the count to its rival. */
  yields?: { to: "pool" | "autoscaler"; problem: PoolProblem };
}

/** Who else sets the count of a pool's Deployment. Two deciders would flap, so against another scaler a pool yields. */
export function rivalry(
  pool: PoolView,
  around: Surroundings,
  write: ForeignWrite | undefined,
  now: number,
): Rivalry | undefined {
  const { deployment, autoscalers } = around;
  const owns = ({ uid }: PoolView): boolean => deployment?.owner === uid;
  const pools = around.pools
    .filter((one) => one.adopts || owns(one))
    .sort((a, b) => Number(owns(b)) - Number(owns(a)) || a.createdAt - b.createdAt || a.name.localeCompare(b.name));
  if (deployment === undefined || !pools.some(({ uid }) => uid === pool.uid)) return undefined;
  const contested = (reason: string, message: string, to?: "pool" | "autoscaler"): Rivalry => ({
    finding: { type: "ReplicasContested", reason, message },
    yields: to && { to, problem: new PoolProblem(reason, message) },
  });
  const others = someOf(pools.filter(({ uid }) => uid !== pool.uid).map(({ name }) => name));
  const target = `Deployment ${deployment.name}`;

  if (pools[0]?.uid !== pool.uid) {
    return contested(
      "AnotherPool",
      `Pool ${pools[0]?.name} already scales ${target}, so this one does not; delete one of them.`,
      "pool",
    );
  }
  if (autoscalers.length > 0) {
    const message = `HorizontalPodAutoscaler ${someOf(autoscalers)} scales ${target}, so the pool only wakes it from zero; delete the autoscaler, or the KEDA ScaledObject that made it.`;
    return contested("HorizontalPodAutoscaler", message, "autoscaler");
  }
  if (others)
    return contested("AnotherPool", `Pool ${others} also names ${target}; delete it, and list its queues here.`);
  if (write === undefined || now - write.at > REMEMBERED_MS) return undefined;
  return contested(
    "AnotherWriter",
    `${someOf(write.writers) || "Something else"} changed the count of ${target}; remove replicas from its manifest, or suspend the pool to scale by hand.`,
  );
}
