import { z } from "zod";
import { ConfigError } from "../../celery/errors.ts";
import { toMilliseconds } from "../../celery/settings/duration.ts";
import { suggestName } from "../../celery/settings/nearest-name.ts";
import { DEFAULT_SCALE_DOWN_DELAY_SECONDS, DEFAULT_TARGET_WAIT_SECONDS, type Policy } from "../scaling/policy.ts";
import { objectName } from "./fields.ts";
import { DEFAULT_CONCURRENCY, type PoolSpec, specSchema } from "./spec.ts";

export const GROUP = "celerypool.dev";
export const VERSION = "v1alpha1";
export const API_VERSION = `${GROUP}/${VERSION}`;
export const KIND = "CeleryWorkerPool";
export const PLURAL = "celeryworkerpools";
/** The name becomes a label's value. */
export const MAX_NAME_LENGTH = 63;

const poolSchema = z.strictObject({
  apiVersion: z.literal(API_VERSION),
  kind: z.literal(KIND),
  metadata: z.object({ name: objectName.max(MAX_NAME_LENGTH), namespace: z.string().optional() }),
  spec: specSchema,
  status: z.unknown().optional(),
});

export type Pool = z.output<typeof poolSchema>;

/** Checks a manifest as the API server would, and fills in the defaults. `what` names it in the error. */
export function parsePool(manifest: unknown, what: string): Pool {
  const parsed = poolSchema.safeParse(manifest, { error: wording });
  if (parsed.success) return parsed.data;
  const faults = parsed.error.issues.map(({ path, message }) => `${z.core.toDotPath(path) || "the pool"}: ${message}`);
  throw new ConfigError(`${what} is not a valid pool. ${faults.slice(0, 10).join(". ")}`);
}

function wording(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === "unrecognized_keys" && issue.inst instanceof z.ZodObject) {
    const known = Object.keys(issue.inst.shape);
    return issue.keys.map((key) => `there is no field "${key}"; ${suggestName(key, known)}`).join(" Also, ");
  }
  if (issue.input === undefined) return "this field is required; add it";
  if (issue.code === "invalid_value" && typeof issue.input === "string") {
    return `"${issue.input}" is not allowed; ${suggestName(issue.input, issue.values.map(String))}`;
  }
  if (issue.code === "invalid_union") return "give text or a whole number";
  return undefined;
}

export function policyOf({ scaling, concurrency, suspend }: PoolSpec): Policy {
  const { minReplicas, maxReplicas, tasksPerReplica } = scaling;
  const { targetWait = DEFAULT_TARGET_WAIT_SECONDS, scaleDownDelay = DEFAULT_SCALE_DOWN_DELAY_SECONDS } = scaling;
  return {
    minReplicas,
    maxReplicas,
    concurrency: concurrency ?? DEFAULT_CONCURRENCY,
    target:
      tasksPerReplica === undefined
        ? { kind: "wait", seconds: toMilliseconds(targetWait, "spec.scaling.targetWait") / 1000 }
        : { kind: "depth", tasksPerReplica },
    scaleDownDelaySeconds: toMilliseconds(scaleDownDelay, "spec.scaling.scaleDownDelay") / 1000,
    suspend,
  };
}
