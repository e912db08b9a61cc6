export { chain, chord, group } from "./canvas/builders.ts";
export { GroupResult } from "./canvas/group-result.ts";
export type { Signature } from "./canvas/signature.ts";
export type { SignatureOptions } from "./canvas/task-signatures.ts";
export { Celery } from "./client/app.ts";
export { AsyncResult, type GetOptions, type Progress } from "./client/async-result.ts";
export type { CallOptions, RoutingOptions } from "./client/call-options.ts";
export type { CeleryOptions } from "./client/options.ts";
export type { ConsumeOptions, PublishOptions, Subscription } from "./client/plain-messages.ts";
export type { ReceivedMessage } from "./client/plain-receiver.ts";
export { RemoteTaskError } from "./client/remote-task-error.ts";
export type { SendOptions } from "./client/send-task.ts";
export type { Task } from "./client/task.ts";
export type { TlsOptions, TransportOptions } from "./connection/options.ts";
export type { Control, ControlOptions, Replies, RevokeOptions } from "./control/control.ts";
export type { ActiveQueue, Answer, ScheduledTask, TaskInfo, WorkerStats } from "./control/replies.ts";
export {
  CeleryError,
  ConfigError,
  ConnectionError,
  DecodeError,
  EncodeError,
  PublishError,
  TimeoutError,
} from "./errors.ts";
export { CalendarDate, Decimal, TimeOfDay, UUID } from "./serialization/python-types.ts";
export type { Duration } from "./settings/duration.ts";
export type { SigningOptions } from "./signing/settings.ts";
export { currentTask, Retry, type RetryOptions, type TaskContext } from "./tasks/context.ts";
export {
  ArgumentError,
  Ignore,
  MaxRetriesExceededError,
  Reject,
  SoftTimeLimitExceeded,
  TaskAbortedError,
  TimeLimitExceeded,
} from "./tasks/errors.ts";
export type { Middleware } from "./tasks/execution.ts";
export type { TaskOptions } from "./tasks/options.ts";
