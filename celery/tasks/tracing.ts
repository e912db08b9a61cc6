import { createRequire } from "node:module";
import { messageOf } from "../errors.ts";
import { asText, type WireObject } from "../serialization/wire.ts";
import type { RunningTask } from "./context.ts";
import { runningTask } from "./running.ts";

type Api = typeof import("@opentelemetry/api");
export type TraceHeaders = Record<string, string>;

const REGISTRY = Symbol.for("opentelemetry.js.api.1");
const TRACEPARENT = /^[\da-f]{2}-([\da-f]{32})-([\da-f]{16})-[\da-f]{2}/;
let loaded: Api | undefined;

/**
 * The OpenTelemetry API, but only once an SDK has registered with it. Until then it is not even loaded. We depend on an
 * older version on purpose: the API ignores an SDK that registered through a version older than its own.
 */
function api(): Api | undefined {
  if (!(globalThis as { [REGISTRY]?: { trace?: unknown } })[REGISTRY]?.trace) return undefined;
  loaded ??= createRequire(import.meta.url)("@opentelemetry/api");
  return loaded;
}

/** The W3C headers among a message's. */
export function traceHeadersIn(headers: WireObject): TraceHeaders | undefined {
  const [traceparent, tracestate] = [asText(headers.traceparent), asText(headers.tracestate)];
  if (traceparent === undefined) return undefined;
  return tracestate === undefined ? { traceparent } : { traceparent, tracestate };
}

/** Headers for what is sent from here: the active span's, or without an SDK those that the running task came with. */
export function outgoingTraceHeaders(): TraceHeaders | undefined {
  const otel = api();
  const injected: TraceHeaders = {};
  otel?.propagation.inject(otel.context.active(), injected);
  if (injected.traceparent) return injected;
  const task = runningTask();
  return task && traceHeadersIn(task.info.headers);
}

/** The fields that tie a log line to its trace. */
export function traceFields(headers: WireObject): { trace_id?: string; span_id?: string } {
  const span = api()?.trace.getActiveSpan()?.spanContext();
  if (span) return { trace_id: span.traceId, span_id: span.spanId };
  const [, trace_id, span_id] = TRACEPARENT.exec(asText(headers.traceparent) ?? "") ?? [];
  return trace_id && span_id ? { trace_id, span_id } : {};
}

export interface TaskSpan {
  /** Runs code with the span active. */
  enter<T>(run: () => T): T;
  /** Ends it, and gives the headers that place what follows under it. */
  end(state: string, error?: unknown): TraceHeaders;
}

/** Undefined when no SDK is loaded. Names follow OpenTelemetry's instrumentation of Python Celery. */
export function startTaskSpan(task: RunningTask): TaskSpan | undefined {
  const otel = api();
  if (!otel) return undefined;
  const parent = otel.propagation.extract(otel.ROOT_CONTEXT, task.info.headers);
  const attributes = {
    "messaging.system": "celery",
    "messaging.message.id": task.id,
    "messaging.destination.name": task.deliveryInfo.queue,
    "celery.task_name": task.name,
    "celery.retries": task.retries,
  };
  const tracer = otel.trace.getTracer("celery-pool");
  const span = tracer.startSpan(`run/${task.name}`, { kind: otel.SpanKind.CONSUMER, attributes }, parent);
  const context = otel.trace.setSpan(parent, span);
  return {
    enter: (run) => otel.context.with(context, run),
    end(state, error) {
      span.setAttribute("celery.state", state.toUpperCase());
      if (state === "failure") {
        span.recordException(error instanceof Error ? error : messageOf(error));
        span.setStatus({ code: otel.SpanStatusCode.ERROR, message: messageOf(error) });
      }
      span.end();
      const headers: TraceHeaders = {};
      otel.propagation.inject(context, headers);
      return headers;
    },
  };
}
