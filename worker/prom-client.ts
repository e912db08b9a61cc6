// prom-client's index also loads its default metrics, and OpenTelemetry for them, which is a tenth of a worker's start.
import { createRequire } from "node:module";
import type * as Library from "prom-client";

const load = createRequire(import.meta.url);

export const Counter: typeof Library.Counter = load("prom-client/lib/counter.js");
export const Gauge: typeof Library.Gauge = load("prom-client/lib/gauge.js");
export const Histogram: typeof Library.Histogram = load("prom-client/lib/histogram.js");
export const Registry: typeof Library.Registry = load("prom-client/lib/registry.js");
export type Counter = Library.Counter;
export type Gauge = Library.Gauge;
export type Histogram = Library.Histogram;
