import { READY_STATES, type ResultBackend, type ResultMeta } from "../backends/backend.ts";
import type { PendingResult } from "../canvas/group-result.ts";
import type { RevokeOptions } from "../control/control.ts";
import { TimeoutError } from "../errors.ts";
import { fromWire } from "../serialization/values.ts";
import { type Duration, toMilliseconds } from "../settings/duration.ts";
import { RemoteTaskError } from "./remote-task-error.ts";
import type { ResultSource } from "./result-source.ts";

export interface Progress {
  /** STARTED, RETRY, or a state that the task set itself. */
  state: string;
  info: unknown;
}

export interface GetOptions {
  /** How long to wait before rejecting with a TimeoutError. The task itself goes on. Default: for ever. */
  timeout?: Duration | undefined;
  signal?: AbortSignal | undefined;
  /** With false, a failure is returned as a RemoteTaskError and not thrown. */
  propagate?: boolean | undefined;
  /** Called with each state before the last. */
  onProgress?: ((progress: Progress) => void) | undefined;
}

const ERROR_STATES = new Set(["FAILURE", "REVOKED", "RETRY"]);
const MAX_TIMER_MS = 2 ** 31 - 1;

/** A task that was sent, and the way to its result. */
export class AsyncResult<T = unknown> {
  readonly id: string;
  /** The step before this one in a chain. */
  readonly parent: PendingResult | undefined;

  readonly #source: ResultSource;
  /** Kept, since the stored one expires. */
  #final: ResultMeta | undefined;

  constructor(id: string, source: ResultSource, parent?: PendingResult) {
    this.id = id;
    this.parent = parent;
    this.#source = source;
  }

  /** Waits for the task's return value. Rejects with a RemoteTaskError if it failed or was revoked. */
  get(options?: GetOptions & { propagate?: true | undefined }): Promise<T>;
  get(options: GetOptions): Promise<T | RemoteTaskError>;
  async get(options: GetOptions = {}): Promise<T | RemoteTaskError> {
    const meta = this.#final ?? (await this.#wait(options));
    const value = this.#valueOf(meta);
    if (meta.status !== "SUCCESS" && options.propagate !== false) throw value;
    return value as T;
  }

  /** PENDING also stands for an id that is unknown, or whose result has expired. */
  async state(): Promise<string> {
    return (await this.#read())?.status ?? "PENDING";
  }

  /** Whether the task has succeeded, failed or been revoked. */
  async ready(): Promise<boolean> {
    return READY_STATES.has(await this.state());
  }

  /** What goes with the present state: the return value, a RemoteTaskError, progress data, or null. */
  async info(): Promise<unknown> {
    const meta = await this.#read();
    return meta ? this.#valueOf(meta) : null;
  }

  /** Keeps the task from running. With `terminate` it is also stopped if it runs. */
  revoke(options?: RevokeOptions): Promise<void> {
    return this.#source.revoke([this.id], options);
  }

  /** Deletes the stored result, and those of the steps before it. */
  async forget(): Promise<void> {
    this.#final = undefined;
    await Promise.all([this.#source.backend().forget(this.id), this.parent?.forget()]);
  }

  async #read(): Promise<ResultMeta | undefined> {
    const meta = this.#final ?? (await this.#source.backend().read(this.id));
    if (meta && READY_STATES.has(meta.status)) this.#final = meta;
    return meta;
  }

  #valueOf(meta: ResultMeta): unknown {
    if (meta.status === "RETRY" && meta.result === null) return null;
    return ERROR_STATES.has(meta.status) ? new RemoteTaskError(this.id, meta) : fromWire(meta.result);
  }

  async #wait({ timeout, signal, onProgress }: GetOptions): Promise<ResultMeta> {
    const timeoutMs = timeout === undefined ? Number.POSITIVE_INFINITY : toMilliseconds(timeout, "timeout");
    const backend = this.#source.backend();
    signal?.throwIfAborted();
    const undo: (() => void)[] = [];
    try {
      this.#final = await new Promise<ResultMeta>((resolve, reject) => {
        let state = "PENDING";
        undo.push(
          backend.watch(this.id, (meta) => {
            if (meta instanceof Error) return reject(meta);
            if (READY_STATES.has(meta.status)) return resolve(meta);
            state = meta.status;
            // A callback that throws, or rejects, ends the wait.
            if (onProgress) (async () => onProgress({ state, info: this.#valueOf(meta) }))().catch(reject);
          }),
        );
        // A Python worker stores nothing for the steps after one that was revoked.
        for (let step = this.parent; step instanceof AsyncResult; step = step.parent) {
          undo.push(
            backend.watch(step.id, (meta) => {
              if (!(meta instanceof Error) && meta.status === "REVOKED") resolve(meta);
            }),
          );
        }
        if (timeoutMs <= MAX_TIMER_MS) {
          const timer = setTimeout(() => reject(this.#timedOut(timeoutMs, state, backend)), timeoutMs);
          undo.push(() => clearTimeout(timer));
        }
        const abort = (): void => reject(signal?.reason);
        signal?.addEventListener("abort", abort);
        undo.push(() => signal?.removeEventListener("abort", abort));
      });
      return this.#final;
    } finally {
      for (const step of undo) step();
    }
  }

  #timedOut(timeoutMs: number, state: string, backend: ResultBackend): TimeoutError {
    const why = !backend.ready
      ? `the result backend at ${backend.address} cannot be reached`
      : state === "PENDING"
        ? "it is PENDING, so check that a worker serves its queue and stores results in the same backend"
        : `its state is ${state.slice(0, 100)}`;
    return new TimeoutError(`Task ${this.id} gave no result within ${timeoutMs / 1000} s; ${why}`);
  }
}
