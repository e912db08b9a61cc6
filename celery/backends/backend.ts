import type { ConnectionSettings } from "../connection/options.ts";
import type { SerializerName } from "../serialization/serializers.ts";
import type { Wire, WireObject } from "../serialization/wire.ts";
import type { WorkflowStore } from "./workflow-store.ts";

/** Everything needed to open a result backend. Plain data, so that it can cross to another thread. */
export interface BackendSettings {
  /** `redis://…` and its relatives, `rpc://`, or `amqp://…` for the old queue-per-task backend. */
  connection: ConnectionSettings;
  /** The broker, which `rpc://` and a bare `amqp://` use. */
  broker: ConnectionSettings;
  serializer: SerializerName;
  compression: string | undefined;
  /** 0 keeps results for ever. */
  expiresMs: number;
}

/** A task's state, as Celery stores it. */
export interface ResultMeta {
  /** PENDING, STARTED, RETRY, SUCCESS, FAILURE, REVOKED, or a custom state. */
  status: string;
  /** The return value, the progress data, or for FAILURE, RETRY and REVOKED a `Failure`'s `exception`. */
  result: Wire;
  traceback: string | null;
  /** Result tuples of what the task published. */
  children?: Wire[] | undefined;
  /** Further stored fields: `group_id`, `parent_id` and the extended ones; on reading, `date_done` too. */
  extra?: WireObject | undefined;
}

/** Whose result it is. `rpc://` answers to `replyTo`, and says nothing without one. */
export interface ResultAddress {
  id: string;
  replyTo?: string | undefined;
  correlationId?: string | undefined;
}

export const READY_STATES: ReadonlySet<string> = new Set(["SUCCESS", "FAILURE", "REVOKED"]);

/** Connections open on first use. A call that meets an outage rejects with a ConnectionError, and may be repeated. */
export interface ResultBackend {
  readonly kind: "redis" | "rpc" | "amqp";
  /** The URL without its password, safe to show. */
  readonly address: string;
  /** False while a connection that was needed is down. */
  readonly ready: boolean;
  /** What this process puts in `reply_to`. */
  readonly replyTo: string;
  /** Only Redis counts chords and saves groups. */
  readonly workflows?: WorkflowStore;
  /** Called before a task is sent, so that no result can arrive before there is a place for it. */
  prepare(): Promise<void> | undefined;
  /** Never replaces SUCCESS. Throws an EncodeError if the result cannot be written in the backend's format. */
  store(address: ResultAddress, meta: ResultMeta): Promise<void>;
  /** Undefined means PENDING. */
  read(id: string): Promise<ResultMeta | undefined>;
  /** Calls `onMeta` with the present state, if any, and each later one, until the returned function is called. */
  watch(id: string, onMeta: (meta: ResultMeta | Error) => void): () => void;
  forget(id: string): Promise<void>;
  close(): Promise<void>;
}
