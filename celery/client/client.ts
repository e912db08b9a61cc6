import type { ResultBackend } from "../backends/backend.ts";
import type { Broker } from "../brokers/broker.ts";
import { ConfigError } from "../errors.ts";
import { messageWith } from "../messages/body.ts";
import { customHeaders } from "../messages/headers.ts";
import type { Message } from "../messages/message.ts";
import { deliveryModeOf, encodeTask, type TaskCall } from "../messages/task-call.ts";
import { repr, reprOfArguments } from "../serialization/repr.ts";
import { SERIALIZERS, type Serializer, serializerNamed } from "../serialization/serializers.ts";
import { asNumber, asObject, asText, type Wire, type WireObject } from "../serialization/wire.ts";
import { isHadesFormat } from "../signing/hades.ts";
import type { Purpose } from "../signing/signature-header.ts";
import type { Seal } from "../signing/signer.ts";
import { ambientSeal, runningTask } from "../tasks/running.ts";
import { outgoingTraceHeaders } from "../tasks/tracing.ts";
import type { Connections } from "./connections.ts";
import type { Outgoing } from "./outbox.ts";
import { routeOf, routeOptionsFor } from "./routing.ts";
import type { AppSettings } from "./settings.ts";

/** The options that a task's own definition gives its calls. */
export type CallDefaults = (task: string) => WireObject | undefined;

/** Sends tasks and plain messages that are already in wire form. The app and the worker both go through it. */
export class Client {
  readonly connections: Connections;
  readonly #defaultsOf: CallDefaults;
  readonly #traceHeaders: WireObject | undefined;

  constructor(connections: Connections, defaultsOf: CallDefaults, traceHeaders?: WireObject) {
    this.connections = connections;
    this.#defaultsOf = defaultsOf;
    this.#traceHeaders = traceHeaders;
  }

  get settings(): AppSettings {
    return this.connections.settings;
  }

  get broker(): Broker {
    return this.connections.broker;
  }

  get backend(): ResultBackend | undefined {
    return this.connections.backend;
  }

  requireBackend(): ResultBackend {
    if (this.backend) return this.backend;
    throw new ConfigError(
      "There is no result backend; set CELERY_RESULT_BACKEND, pass --result-backend, or write new Celery({ backend })",
    );
  }

  /** The same client, with everything that it sends placed in a trace. */
  inTrace(traceHeaders: WireObject): Client {
    return new Client(this.connections, this.#defaultsOf, traceHeaders);
  }

  /** Resolves once the broker has them all. Nothing is sent if the arguments of one cannot be serialized. */
  async send(calls: TaskCall[], seal: Seal = ambientSeal()): Promise<void> {
    const parent = runningTask();
    const shared: WireObject = { reply_to: this.connections.replyTo };
    if (parent) Object.assign(shared, { parent_id: parent.id, root_id: parent.rootId ?? parent.id });
    const items = calls.map((call) => {
      const routed = asText(call.options.route_name) ?? call.task;
      const options = { ...shared, ...routeOptionsFor(routed, this.settings), ...this.#defaultsOf(routed) };
      for (const name in call.options) options[name] = call.options[name] ?? options[name] ?? null;
      const encode = (serializer: Serializer): Message =>
        encodeTask({ ...call, options }, serializer, this.settings.taskProtocol);
      return this.#outgoing(encode, options, "task", seal);
    });
    const post = (): Promise<void> => this.connections.outbox.post(items);
    const preparing = this.backend?.prepare();
    await (preparing ? this.connections.keepOpenFor(preparing.then(post)) : post());
    for (const call of parent ? calls : []) parent?.addChild(String(call.options.task_id));
    if (this.settings.taskSendSentEvent) calls.forEach((call, at) => void this.#announce(call, items[at] as Outgoing));
  }

  /** Sends a message that is not a task. Its options are a call's, with `expiration` in seconds. */
  publish(body: Wire, options: WireObject, seal: Seal = ambientSeal()): Promise<void> {
    const expiration = asNumber(options.expiration);
    const encode = (serializer: Serializer): Message => ({
      ...messageWith(body, serializer),
      headers: { ...asObject(options.headers) },
      correlationId: asText(options.correlation_id),
      replyTo: asText(options.reply_to),
      priority: asNumber(options.priority),
      deliveryMode: deliveryModeOf(options),
      expirationMs: expiration === undefined ? undefined : Math.round(expiration * 1000),
    });
    return this.connections.outbox.post([this.#outgoing(encode, options, "message", seal)]);
  }

  #outgoing(encode: (as: Serializer) => Message, options: WireObject, purpose: Purpose, seal: Seal): Outgoing {
    const format = asText(options.serializer) ?? this.settings.taskSerializer;
    const message = encode(isHadesFormat(format) ? SERIALIZERS.json : serializerNamed(format, "The serializer"));
    const trace = this.#traceHeaders ?? outgoingTraceHeaders();
    if (trace) message.headers = { ...customHeaders(trace), ...message.headers };
    return {
      message,
      route: routeOf(options, this.settings),
      purpose,
      seal: seal === "header" && isHadesFormat(format) ? format : seal,
      compression: asText(options.compression) ?? this.settings.taskCompression,
      mandatory: options.mandatory === true,
    };
  }

  #announce({ task, args, kwargs, options }: TaskCall, { message: { headers }, route }: Outgoing): void {
    this.connections.events.send("task-sent", {
      uuid: options.task_id,
      name: task,
      args: reprOfArguments(args),
      kwargs: repr(kwargs),
      ...Object.fromEntries(["root_id", "parent_id", "retries", "eta", "expires"].map((key) => [key, headers[key]])),
      queue: route.queue ?? null,
      exchange: route.exchange?.name ?? "",
      routing_key: route.routingKey,
    });
  }
}
