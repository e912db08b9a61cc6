import type { ExchangeType } from "../brokers/broker.ts";
import type { TlsOptions, TransportOptions } from "../connection/options.ts";
import type { CompressionName } from "../serialization/compression.ts";
import type { SerializerName } from "../serialization/serializers.ts";
import type { Duration } from "../settings/duration.ts";
import type { HadesFormat } from "../signing/hades.ts";
import type { SigningOptions } from "../signing/settings.ts";
import type { TaskOptions } from "../tasks/options.ts";
import type { RoutingOptions } from "./call-options.ts";

/** How a queue is bound. The default is a direct exchange and a routing key, both named after the queue. */
export interface QueueBinding {
  exchange?: string | undefined;
  exchangeType?: ExchangeType | undefined;
  routingKey?: string | undefined;
}

/** How often a publish is tried again when its connection drops or the broker refuses it, as in Kombu. */
export interface RetryPolicy {
  /** Default 3. */
  maxRetries?: number | undefined;
  /** The first pause (default 0), what each later one adds (default 200 ms), and the longest (default 1 s). */
  intervalStart?: Duration | undefined;
  intervalStep?: Duration | undefined;
  intervalMax?: Duration | undefined;
}

/** What is left out comes from the environment. */
export interface CeleryOptions {
  /** A URL, or several joined by `;` to fail over. `CELERY_BROKER_URL`. */
  broker?: string | undefined;
  /** `redis://…`, `rpc://` or `amqp://…`. `CELERY_RESULT_BACKEND`. Without one no result is kept. */
  backend?: string | undefined;
  brokerTransportOptions?: TransportOptions | Record<string, unknown> | string | undefined;
  resultBackendTransportOptions?: TransportOptions | Record<string, unknown> | string | undefined;
  /** PEM text, or a folder that holds `ca.crt`, `tls.crt` and `tls.key`. */
  brokerTls?: TlsOptions | string | undefined;
  resultBackendTls?: TlsOptions | string | undefined;
  signing?: SigningOptions | undefined;
  /** Default `celery`. */
  defaultQueue?: string | undefined;
  queues?: Record<string, QueueBinding> | undefined;
  /** From a task's name, or a pattern with `*`, to a queue or to routing options. An exact name wins, then the first. */
  routes?: Record<string, string | RoutingOptions> | undefined;
  /** Options for every task that does not set them itself. */
  taskDefaults?: Omit<TaskOptions, "kwargs"> | undefined;
  /** Default `json`. */
  taskSerializer?: SerializerName | HadesFormat | undefined;
  taskCompression?: CompressionName | undefined;
  /** Default 2. Workers read both. */
  taskProtocol?: 1 | 2 | undefined;
  /** Send a `task-sent` event with each task. */
  taskSendSentEvent?: boolean | undefined;
  /** The formats that a worker reads. Default `["json"]`. */
  acceptContent?: (SerializerName | HadesFormat)[] | undefined;
  resultSerializer?: SerializerName | undefined;
  /** Needs Celery 5.7 in whatever reads the results. */
  resultCompression?: CompressionName | undefined;
  /** Default 1 day; 0 keeps results for ever. */
  resultExpires?: Duration | undefined;
  /** Store each task's name, arguments, worker, retries and queue with its result. */
  resultExtended?: boolean | undefined;
  /** How long a send may take, with its retries. Default 10 s. */
  publishTimeout?: Duration | undefined;
  publishRetryPolicy?: RetryPolicy | false | undefined;
}
