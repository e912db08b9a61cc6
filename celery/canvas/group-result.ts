import { AsyncResult, type GetOptions } from "../client/async-result.ts";
import type { ResultSource } from "../client/result-source.ts";
import type { RevokeOptions } from "../control/control.ts";
import { inBatches, workflowStoreOf } from "./launch.ts";
import { type ResultTree, readResultTuple, writeResultTuple } from "./result-tree.ts";

export type PendingResult = AsyncResult | GroupResult<unknown>;

/** A group that was sent, and the way to its members' results. */
export class GroupResult<T = unknown[]> {
  readonly id: string;
  /** One for each member, in order. A member that ends in a group has a GroupResult. */
  readonly results: readonly PendingResult[];
  /** The step before this one in a chain. */
  readonly parent: PendingResult | undefined;

  readonly #source: ResultSource;

  constructor(id: string, results: readonly PendingResult[], source: ResultSource, parent?: PendingResult) {
    this.id = id;
    this.results = results;
    this.parent = parent;
    this.#source = source;
  }

  /** Waits for every member's return value. Rejects with a RemoteTaskError as soon as one has failed. */
  get(options?: GetOptions & { propagate?: true | undefined }): Promise<T>;
  get(options: GetOptions): Promise<unknown[]>;
  async get(options: GetOptions = {}): Promise<unknown> {
    const { signal } = options;
    signal?.throwIfAborted();
    // One signal for all would do, but each listener that is added to a signal is compared with all the others.
    const waiting = new Set<AbortController>();
    const stop = (): void => {
      const reason = signal?.reason ?? "Another member of the group has ended the wait";
      for (const wait of waiting) wait.abort(reason);
    };
    const get = async (member: PendingResult): Promise<unknown> => {
      const wait = new AbortController();
      waiting.add(wait);
      const value = await (member as AsyncResult).get({ ...options, signal: wait.signal });
      waiting.delete(wait);
      return value;
    };
    signal?.addEventListener("abort", stop);
    try {
      return await Promise.all(this.results.map(get));
    } finally {
      signal?.removeEventListener("abort", stop);
      stop();
    }
  }

  /** Whether every member has succeeded, failed or been revoked. */
  async ready(): Promise<boolean> {
    return (await inBatches(this.results, (member) => member.ready())).every(Boolean);
  }

  /** How many of the members have succeeded. */
  async completedCount(): Promise<number> {
    const succeeded = async (member: PendingResult): Promise<boolean> =>
      member instanceof GroupResult
        ? (await member.completedCount()) === member.results.length
        : (await member.state()) === "SUCCESS";
    return (await inBatches(this.results, succeeded)).filter(Boolean).length;
  }

  /** Revokes every member. */
  revoke(options?: RevokeOptions): Promise<void> {
    const ids = (pending: PendingResult): string[] =>
      pending instanceof GroupResult ? pending.results.flatMap(ids) : [pending.id];
    return this.#source.revoke(ids(this), options);
  }

  /** Keeps the list of members under the group's id, for `app.restoreGroup` or Python's `GroupResult.restore`. */
  async save(): Promise<void> {
    await workflowStoreOf(this.#source.backend(), "A saved group").saveGroup(this.id, writeResultTuple(treeOf(this)));
  }

  /** Deletes what `save` kept. The members' results stay. */
  async delete(): Promise<void> {
    await workflowStoreOf(this.#source.backend(), "A saved group").deleteGroup(this.id);
  }

  /** Deletes the members' results, and those of the steps before the group. */
  async forget(): Promise<void> {
    await inBatches(this.results, (member) => member.forget());
    await this.parent?.forget();
  }
}

/** Undefined if no group was saved under this id, or if it has expired. */
export async function restoreGroup(id: string, source: ResultSource): Promise<GroupResult | undefined> {
  const tuple = await workflowStoreOf(source.backend(), "A saved group").restoreGroup(id);
  if (tuple === undefined) return undefined;
  const pending = (tree: ResultTree): PendingResult =>
    tree.members ? new GroupResult(tree.id, tree.members.map(pending), source) : new AsyncResult(tree.id, source);
  return new GroupResult(id, readResultTuple(tuple).members?.map(pending) ?? [], source);
}

function treeOf(pending: PendingResult): ResultTree {
  return { id: pending.id, members: pending instanceof GroupResult ? pending.results.map(treeOf) : undefined };
}
