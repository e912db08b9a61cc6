import type { WireObject } from "../serialization/wire.ts";
import type { Seal } from "../signing/signer.ts";

/** Where a task's message came from. None of it is signed. */
export interface DeliveryInfo {
  /** The queue that it was claimed from. */
  queue: string;
  exchange: string;
  routingKey: string;
  priority?: number | undefined;
  /** True if a worker held it before and vanished. */
  redelivered: boolean;
}

/** What a handler may know of its message. It crosses to the task's thread as JSON, after the arguments. */
export interface JobInfo {
  id: string;
  retries: number;
  seal: Seal;
  eta?: number | undefined;
  expires?: number | undefined;
  rootId?: string | undefined;
  parentId?: string | undefined;
  groupId?: string | undefined;
  signedBy?: string | undefined;
  softLimitMs?: number | undefined;
  delivery: DeliveryInfo;
  headers: WireObject;
  stamps?: WireObject | undefined;
}

/** An error as text. `args` is JSON. */
export interface Thrown {
  type: string;
  args: string;
  traceback: string | null;
}

/** How a handler ended. Values are JSON, so that they cross threads and processes unchanged. */
export type Ending =
  | { kind: "success"; result: string }
  | { kind: "failure"; error: Thrown; expected: boolean }
  /** `call` is the JSON of `{ args?, kwargs?, options }`. */
  | { kind: "retry"; error: Thrown | undefined; dueAt: number; call: string }
  | { kind: "replace"; signature: string }
  | { kind: "reject"; reason: string; requeue: boolean }
  | { kind: "ignore" };

export type Outcome = Ending & {
  /** The ids of tasks that the handler sent. */
  children?: string[] | undefined;
  /** The headers that place what follows under the task's span. */
  trace?: Record<string, string> | undefined;
};

/** Why a task is told to stop. All but `lost` mean that its outcome is no longer awaited. */
export type StopCause = { kind: "timeout"; seconds: number } | { kind: "terminated" | "shutdown" | "lost" };
