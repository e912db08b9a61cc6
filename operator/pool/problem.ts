import { ConfigError } from "../../celery/errors.ts";

/** Something that only the pool's owner can put right. It becomes the pool's Ready condition, so it holds no secret. */
export class PoolProblem extends ConfigError {
  override name = "PoolProblem";
  readonly reason: string;

  constructor(reason: string, message: string) {
    super(message);
    this.reason = reason;
  }
}

/** Something that needs attention but does not stop the pool. It becomes a condition that is true while it lasts. */
export interface Finding {
  type: "DrainBlocked" | "ReplicasContested" | "QueueMissing" | "TasksPrefetched" | "GracePeriodTooShort";
  reason: string;
  message: string;
}

/** The first few of a list that may be long. */
export function someOf(names: string[]): string {
  return names.length > 3 ? `${names.slice(0, 3).join(", ")} and ${names.length - 3} more` : names.join(", ");
}
