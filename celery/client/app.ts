import { type GroupResult, restoreGroup } from "../canvas/group-result.ts";
import type { Signature } from "../canvas/signature.ts";
import { type NamedSignatures, type SignatureOptions, signatureFrom } from "../canvas/task-signatures.ts";
import { Control } from "../control/control.ts";
import { ConfigError } from "../errors.ts";
import { type DefinitionOptions, defineTask, type Handler } from "../tasks/definition.ts";
import type { Middleware } from "../tasks/execution.ts";
import { profileOf, type TaskOptions } from "../tasks/options.ts";
import type { Params, ParamsInput, ParamsOutput } from "../tasks/params.ts";
import type { LifecycleHook } from "../tasks/registry.ts";
import { APP_STATE, AppState } from "./app-state.ts";
import type { AsyncResult } from "./async-result.ts";
import type { Client } from "./client.ts";
import type { CeleryOptions } from "./options.ts";
import type { ConsumeOptions, PublishOptions, Subscription } from "./plain-messages.ts";
import type { MessageHandler } from "./plain-receiver.ts";
import { resultSource } from "./result-source.ts";
import { resultOf, type SendOptions, sendTask } from "./send-task.ts";
import { createTask, type Task } from "./task.ts";

/** A Celery application: its tasks, and a way to send them. Creating one opens no connection. */
export class Celery {
  /** Inspects and commands workers, Python ones too. */
  readonly control = new Control(() => this.#client().connections);
  readonly #state: AppState;
  readonly #taskDefaults: TaskOptions;
  readonly #subscriptions = new Set<Subscription>();
  readonly #client = (): Client => this.#state.client;

  constructor(options: CeleryOptions = {}) {
    if (typeof options !== "object" || options === null) {
      throw new ConfigError('Celery takes one object of options: new Celery({ broker: "redis://localhost" })');
    }
    this.#state = new AppState(options);
    this.#taskDefaults = options.taskDefaults ?? {};
    profileOf("taskDefaults", this.#taskDefaults);
    Object.defineProperty(this, APP_STATE, { value: this.#state });
  }

  /** Registers a task whose handler takes positional arguments. */
  task<Args extends unknown[], Return>(name: string, handler: (...args: Args) => Return): Task<Args, Return>;
  /** Registers a task whose arguments bind to `params` as in Python, and arrive validated, as one object. */
  task<P extends Params, Return>(
    name: string,
    options: TaskOptions<Awaited<Return>> & { params: P },
    handler: (params: ParamsOutput<P>) => Return,
  ): Task<
    [params: ParamsInput<P>],
    Promise<Awaited<Return>>,
    SendOptions<unknown[], Partial<ParamsInput<P>>>,
    NamedSignatures<ParamsInput<P>, Awaited<Return>>
  >;
  task<Args extends unknown[], Return>(
    name: string,
    options: TaskOptions<Awaited<Return>> & { params?: undefined },
    handler: (...args: Args) => Return,
  ): Task<Args, Return>;
  task(name: string, second: unknown, third?: unknown): unknown {
    const handler = (third ?? second) as Handler;
    const options: DefinitionOptions = { ...this.#taskDefaults, ...(third === undefined ? {} : (second as object)) };
    this.#state.registry.add(defineTask(name, options, handler));
    return createTask(this.#client, name, options, handler);
  }

  /** Sends a task by name, such as one that Python runs. Resolves once the broker has it. */
  sendTask<Result = unknown>(name: string, options: SendOptions = {}): Promise<AsyncResult<Result>> {
    return sendTask(this.#client, name, options);
  }

  /** The result of a task that was sent earlier, from here or elsewhere. */
  asyncResult<Result = unknown>(id: string): AsyncResult<Result> {
    return resultOf(this.#client, id);
  }

  /** A step for a workflow: a task by name, such as one that Python runs, or a signature that came as an argument. */
  signature<Result = unknown>(name: string, options?: SignatureOptions): Signature<unknown[], Result>;
  signature<Result = unknown>(signature: object): Signature<unknown[], Result>;
  signature(source: unknown, options: SignatureOptions = {}): Signature {
    return signatureFrom(this.#client, source, options);
  }

  /** A group that was saved, from here or from Python. Undefined if there is none under this id. */
  restoreGroup(id: string): Promise<GroupResult | undefined> {
    return restoreGroup(id, resultSource(this.#client));
  }

  /** Wraps every task that a worker runs. The first one added is outermost. */
  use(middleware: Middleware): this {
    this.#state.registry.middleware.push(middleware);
    return this;
  }

  /** Runs in each process that runs tasks, before its first. An error stops the worker. */
  onStartup(hook: LifecycleHook): this {
    this.#state.registry.startup.push(hook);
    return this;
  }

  /** Runs in each process that runs tasks, after its last. The last one added runs first. */
  onShutdown(hook: LifecycleHook): this {
    this.#state.registry.shutdown.unshift(hook);
    return this;
  }

  /** Sends a message that is not a task, signed like one. Resolves once the broker has it. */
  async publish(body: unknown, options: PublishOptions): Promise<void> {
    const client = this.#client();
    const sending = import("./plain-messages.ts").then(({ publishMessage }) => publishMessage(client, body, options));
    await client.connections.keepOpenFor(sending);
  }

  /** Handles a queue of messages that are not tasks: verified first, and acknowledged last. */
  async consume(queue: string, handler: MessageHandler, options: ConsumeOptions = {}): Promise<Subscription> {
    const { consumeMessages } = await import("./plain-messages.ts");
    const subscription = await consumeMessages(this.#client(), queue, handler, options);
    this.#subscriptions.add(subscription);
    return {
      close: async () => {
        if (this.#subscriptions.delete(subscription)) await subscription.close();
      },
    };
  }

  /** Waits for what is being sent or consumed, and disconnects, so that the process can exit. */
  async close(): Promise<void> {
    const subscriptions = [...this.#subscriptions];
    this.#subscriptions.clear();
    await Promise.all(subscriptions.map((subscription) => subscription.close()));
    await this.#state.disconnect();
  }
}
