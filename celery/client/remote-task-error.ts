import type { ResultMeta } from "../backends/backend.ts";
import { readException } from "../backends/failure.ts";
import { CeleryError } from "../errors.ts";
import { repr } from "../serialization/repr.ts";
import { fromWire } from "../serialization/values.ts";

/** A task failed or was revoked, in a worker of either language. `message` is the remote error's own. */
export class RemoteTaskError extends CeleryError {
  override name = "RemoteTaskError";
  readonly taskId: string;
  /** FAILURE, REVOKED or RETRY. */
  readonly state: string;
  /** The remote class, such as `ValueError`, and the Python module that it is from. */
  readonly type: string;
  readonly module: string;
  /** What the remote error was made with. */
  readonly args: unknown[];
  readonly traceback: string | null;

  constructor(taskId: string, meta: ResultMeta) {
    const { type, module, args } = readException(meta.result);
    const [first] = args;
    super(args.length === 1 && typeof first === "string" ? first : args.map(repr).join(", ") || type);
    this.taskId = taskId;
    this.state = meta.status;
    this.type = type;
    this.module = module;
    this.args = args.map(fromWire);
    this.traceback = meta.traceback;
  }
}
