import { existsSync, realpathSync, writeFileSync } from "node:fs";
import { basename, resolve } from "node:path";
import { ConfigError, messageOf } from "../../celery/errors.ts";
import { type Duration, toMilliseconds } from "../../celery/settings/duration.ts";
import { type Manifest, readManifest } from "../local/manifest.ts";
import { policyOf } from "../pool/pool.ts";
import { counted, duration } from "../scaling/wish.ts";
import { renderChart } from "./chart.ts";
import { compare, type Scenario } from "./comparison.ts";
import { alignColumns, resultJson, resultNotes, resultRows, whole } from "./summary.ts";
import { readTrace, type Trace, type ValueKind } from "./trace.ts";
import { DEFAULT_SIGMA, generateWorkload } from "./workload.ts";

/** The flags of `celery-pool simulate`. */
export interface SimulateOptions {
  trace: string;
  taskSeconds: Duration;
  podStart: Duration;
  name?: string;
  column?: string;
  values?: ValueKind;
  bin?: Duration;
  sigma?: string;
  seed?: string;
  /** Where to write it, or false for no chart. */
  chart?: string | false;
  json?: boolean;
}

const JSON_VERSION = 1;
const VALUE_WORDS = { count: "counts", rate: "tasks a second", total: "running totals" };

/** Returns what to print. `onStart` is told what was read, before the long part. */
export function simulate(path: string, options: SimulateOptions, onStart: (setting: string[]) => void): string {
  const taskSeconds = seconds(options.taskSeconds, "--task-seconds", 0.0001, 86_400);
  const podStartSeconds = seconds(options.podStart, "--pod-start", 0, 3600);
  const binSeconds = options.bin === undefined ? undefined : seconds(options.bin, "--bin", 0.001, 86_400);
  const sigma = between(Number(options.sigma ?? DEFAULT_SIGMA), "--sigma", 0, 2);
  const seed = between(Number(options.seed ?? 1), "--seed", 0, 2 ** 31);
  const manifest = readManifest(path, options.name);
  const { metadata, spec } = manifest.pool;
  const trace = readTrace(options.trace, { column: options.column, values: options.values, binSeconds });
  const chart = options.chart === false ? undefined : resolve(options.chart ?? `${metadata.name}-simulation.html`);
  if (chart !== undefined) refuseOverwriting(chart, [path, options.trace]);

  const scenario: Scenario = {
    policy: policyOf(spec),
    workload: generateWorkload(trace.bins, { taskSeconds, sigma, seed }),
    podStartSeconds,
    broker: brokerKind(manifest),
    python: spec.targetRef !== undefined,
  };
  const setting = [describeTrace(basename(options.trace), trace, taskSeconds), describePool(metadata.name, scenario)];
  onStart(setting);
  const comparison = compare(scenario);
  if (chart !== undefined) writeChart(chart, renderChart(`Simulation of ${metadata.name}`, setting, comparison));

  if (options.json) {
    const { bins: _, ...read } = trace;
    const result = { version: JSON_VERSION, pool: metadata.name, trace: read, ...resultJson(comparison), chart };
    return JSON.stringify(result, undefined, 2);
  }
  const notes = [...resultNotes(comparison), ...(chart === undefined ? [] : ["", `Chart: ${chart}`])];
  return ["", alignColumns(resultRows(comparison)), "", ...notes].join("\n");
}

function seconds(value: Duration, flag: string, min: number, max: number): number {
  return between(toMilliseconds(value, flag) / 1000, flag, min, max);
}

function between(value: number, flag: string, min: number, max: number): number {
  if (value >= min && value <= max) return value;
  throw new ConfigError(`${flag} is out of range; give a number from ${min} to ${max}`);
}

/** Redis, unless the file shows otherwise. */
function brokerKind({ pool, secrets }: Manifest): Scenario["broker"] {
  const { url, secretKeyRef } = pool.spec.broker;
  const text = url ?? (secretKeyRef && secrets.get(secretKeyRef.name)?.[secretKeyRef.key]?.toString()) ?? "";
  return /^\s*\w*(amqp|rabbit)/i.test(text) ? "amqp" : "redis";
}

function describeTrace(name: string, trace: Trace, taskSeconds: number): string {
  const rows = `${VALUE_WORDS[trace.values]} in rows of ${duration(trace.binSeconds)}`;
  const blank = trace.blankRows > 0 ? `; ${counted(trace.blankRows, "row")} without a number added none` : "";
  return `Trace ${name}: ${whole(trace.tasks)} task${trace.tasks === 1 ? "" : "s"} of about ${duration(taskSeconds)} over ${duration(trace.seconds)}, read as ${rows}${blank}.`;
}

function describePool(name: string, { policy, podStartSeconds, broker }: Scenario): string {
  const { minReplicas, maxReplicas, concurrency, target } = policy;
  const aim =
    target.kind === "wait" ? `targetWait ${duration(target.seconds)}` : `tasksPerReplica ${target.tasksPerReplica}`;
  const pods = `${minReplicas} to ${maxReplicas} pods of ${counted(concurrency, "slot")}`;
  return `Pool ${name} on ${broker === "redis" ? "Redis" : "RabbitMQ"}: ${pods}, ${duration(podStartSeconds)} to start one, ${aim}.`;
}

function refuseOverwriting(chart: string, inputs: string[]): void {
  const real = (path: string): string => (existsSync(path) && !path.startsWith("/dev/") ? realpathSync(path) : path);
  if (inputs.some((input) => real(input) === real(chart))) {
    throw new ConfigError(`The chart would overwrite ${chart}, which is an input; give --chart another file`);
  }
}

function writeChart(path: string, html: string): void {
  try {
    writeFileSync(path, html);
  } catch (cause) {
    throw new ConfigError(`Cannot write the chart (${messageOf(cause)}); give --chart another file, or --no-chart`);
  }
}
