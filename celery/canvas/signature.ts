import { randomUUID } from "node:crypto";
import { AsyncResult } from "../client/async-result.ts";
import { type CallOptions, callOptionsToWire } from "../client/call-options.ts";
import type { Client } from "../client/client.ts";
import { type ResultSource, resultSource } from "../client/result-source.ts";
import { ConfigError } from "../errors.ts";
import { toWire } from "../serialization/values.ts";
import { asText, type Wire, type WireObject } from "../serialization/wire.ts";
import { withArguments, withLinks, withSharedOptions } from "./amend.ts";
import { changeTasks, EVERY, type Flow, hasChord, withOptions } from "./flow.ts";
import { GroupResult, type PendingResult } from "./group-result.ts";
import { idOf, withIds, withLastId } from "./ids.ts";
import { openChords, planLaunch, workflowStoreOf } from "./launch.ts";
import { stampAll } from "./stamps.ts";
import type { Ending, ResultOfSending, Typed } from "./types.ts";
import { writeFlow } from "./write-flow.ts";

/** What a signature is made of. An empty group has no client. */
export interface Parts {
  flow: Flow;
  client: (() => Client) | undefined;
}

/** The parts of something that a user passed to `taker`. */
export let partsOf: (signature: unknown, taker: string) => Parts;

/**
 * A task call or a workflow that has not been sent. `Args` are the arguments that it still takes: those of `delay`,
 * or the result of the step before it. As in Python, `set`, `link`, `linkError` and `stamp` change the signature.
 */
export class Signature<Args extends unknown[] = unknown[], Result = unknown, End extends Ending = "task"> {
  declare readonly "~types": Typed<Args, Result, End>["~types"];
  #flow: Flow;
  readonly #client: Parts["client"];

  static {
    partsOf = (signature, taker) => {
      if (signature instanceof Signature) return { flow: signature.#flow, client: signature.#client };
      const hint = typeof signature === "function" ? "a task; call its .s() first" : "something else";
      throw new ConfigError(`${taker} takes signatures, such as add.s(1), and was given ${hint}`);
    };
  }

  constructor({ flow, client }: Parts) {
    this.#flow = flow;
    this.#client = client;
  }

  /** Options for a task, the members of a group, or the first step of a chain. */
  set(options: CallOptions): this {
    this.#flow = amended(this.#flow, options);
    return this;
  }

  /** Sends `callback` with the result, on success. */
  link(callback: Typed<[Result]>): this {
    if (this.#flow.at(-1)?.kind === "group") {
      throw new ConfigError("A group has no one end to link a callback to; use chord(group, callback)");
    }
    this.#flow = withLinks(this.#flow, [writeFlow(partsOf(callback, "link").flow)], []);
    return this;
  }

  /** Sends `errback` with the id of the task that failed. */
  linkError(errback: Typed<[failedId: string]>): this {
    this.#flow = withLinks(this.#flow, [], [writeFlow(partsOf(errback, "linkError").flow)]);
    return this;
  }

  /** Marks every task, and the callbacks linked so far. A task reads its marks in `currentTask().stamps`. */
  stamp(stamps: Record<string, unknown>): this {
    this.#flow = stampAll(this.#flow, stamps);
    return this;
  }

  clone(): Signature<Args, Result, End> {
    return new Signature(partsOf(this, "clone"));
  }

  /** Resolves once the broker has the first tasks. Each call starts a run with ids of its own. */
  delay(...args: Args): Promise<ResultOfSending<Result, End>> {
    return this.applyAsync(args);
  }

  applyAsync(args: Args, options?: CallOptions): Promise<ResultOfSending<Result, End>>;
  applyAsync(...options: [] extends Args ? [options?: CallOptions] : never): Promise<ResultOfSending<Result, End>>;
  async applyAsync(first: Args | CallOptions = {}, second: CallOptions = {}): Promise<unknown> {
    const [args, options] = Array.isArray(first) ? [first, second] : [[], first];
    const flow = withIds(withArguments(amended(this.#flow, options), toWire(args) as Wire[]), randomUUID);
    const client = this.#client;
    if (client) await client().connections.keepOpenFor(send(flow, client()));
    return pendingResultOf(flow, resultSource(client ?? noApp));
  }

  /** The signature as Python writes it, so that it can be an argument or a result. */
  toJSON(): WireObject {
    return writeFlow(this.#flow);
  }
}

function amended(flow: Flow, options: CallOptions): Flow {
  const { task_id, ...wire } = callOptionsToWire(options, "A signature");
  const id = asText(task_id);
  return withSharedOptions(id === undefined ? flow : withLastId(flow, id), wire);
}

async function send(given: Flow, client: Client): Promise<void> {
  if (hasChord(given)) workflowStoreOf(client.backend, "A chord, or a group with a step after it,");
  // Refuses here what would nest too deep for a worker to read.
  toWire(writeFlow(given));
  // With rpc:// a later step's result has to come here, and not to the worker that sends the step.
  const { replyTo } = client.connections;
  const flow = changeTasks(given, EVERY, (task) => withOptions(task, { reply_to: task.options.reply_to ?? replyTo }));
  const { headers, calls } = planLaunch([flow], {});
  await openChords(headers, client.backend);
  await client.send(calls);
}

function pendingResultOf(flow: Flow, source: ResultSource): PendingResult {
  let last: PendingResult | undefined;
  for (const stage of flow) {
    const members = stage.kind === "group" && stage.branches.map((branch) => pendingResultOf(branch, source));
    last = members ? new GroupResult(idOf(stage), members, source, last) : new AsyncResult(idOf(stage), source, last);
  }
  return last ?? new GroupResult(randomUUID(), [], source);
}

function noApp(): never {
  throw new ConfigError("An empty group belongs to no app, so it has no result backend to be saved in");
}
