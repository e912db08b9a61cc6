import { ConfigError } from "../../celery/errors.ts";
import { readTextFile } from "../../celery/settings/text-file.ts";
import { readNumber, readTimes, usesDecimalComma } from "./trace-cells.ts";
import { type Column, readTraceTable, type TraceTable } from "./trace-table.ts";
import type { Bin } from "./workload.ts";

/** What a row's number is: the tasks in that row's time, tasks a second, or a running total. */
export type ValueKind = "count" | "rate" | "total";

export interface TraceOptions {
  /** The heading or number of the column of arrivals. */
  column?: string | undefined;
  /** By default the heading decides. */
  values?: ValueKind | undefined;
  /** The time that one row covers. By default, the gap between rows. */
  binSeconds?: number | undefined;
}

export interface Trace {
  /** From second 0. */
  bins: Bin[];
  binSeconds: number;
  values: ValueKind;
  tasks: number;
  seconds: number;
  /** Rows with no number, as Prometheus gives while a series is absent. They are passed over. */
  blankRows: number;
}

const MAX_BYTES = 32 * 1024 * 1024;
const MAX_TASKS = 10_000_000;
export const MAX_DAYS = 31;
export const DAY_SECONDS = 86_400;
const NO_VALUE = /^(|nan|null|n\/a|#n\/a|undefined|-)$/i;

/** Reads a CSV file of time and arrivals. Rows may come in any order; those of one instant are added up. */
export function readTrace(path: string, options: TraceOptions = {}): Trace {
  const table = readTraceTable(readTextFile(path, "the trace", MAX_BYTES), path, options.column);
  const values = options.values ?? kindOf(table.arrivals.heading);
  const points = readPoints(table, values, path);
  const origin = points[0]?.at ?? 0;
  const binSeconds = options.binSeconds ?? usualGap(points) ?? unitOf(table.time.heading) ?? 1;

  const bins: Bin[] = [];
  let exact = 0;
  let tasks = 0;
  for (const [row, { at, value }] of points.entries()) {
    const next = points[row + 1];
    const gap = (next?.at ?? Infinity) - at;
    if (values === "total" && next === undefined) break;
    const seconds = values === "total" ? gap : Math.min(binSeconds, gap);
    // A total that falls has been reset, as when a process restarts.
    if (next !== undefined && values === "total") exact += next.value >= value ? next.value - value : next.value;
    else exact += values === "rate" ? value * seconds : value;
    // Fractions carry over, so that a rate of 0.2 a second is not rounded away.
    bins.push({ start: at - origin, seconds, count: Math.round(exact) - tasks });
    tasks = Math.round(exact);
  }

  const seconds = (bins.at(-1)?.start ?? 0) + (bins.at(-1)?.seconds ?? 0);
  if (tasks === 0) throw new ConfigError(`${path} has no arrivals; check the column, or choose another with --column`);
  if (!(tasks <= MAX_TASKS)) {
    throw new ConfigError(
      `${path} has ${tasks} tasks, over the limit of ${MAX_TASKS}; use a part of it, or --values total if its numbers are running totals`,
    );
  }
  if (seconds > MAX_DAYS * DAY_SECONDS) {
    const days = Math.round(seconds / DAY_SECONDS);
    throw new ConfigError(`${path} covers ${days} days, over the limit of ${MAX_DAYS}; use a part of it`);
  }
  const blankRows = table.arrivals.cells.filter((cell) => NO_VALUE.test(cell)).length;
  return { bins, binSeconds, values, tasks, seconds, blankRows };
}

interface Point {
  at: number;
  value: number;
}

function readPoints({ time, arrivals, lines, delimiter }: TraceTable, values: ValueKind, path: string): Point[] {
  const times = readTimes(time.cells, usesDecimalComma(time.cells, delimiter === ";"));
  const decimalComma = usesDecimalComma(arrivals.cells, delimiter === ";");
  const unit = times.plainNumbers ? (unitOf(time.heading) ?? unitBySize(times.values)) : 1;
  const totals = new Map<number, number>();
  for (const [row, line] of lines.entries()) {
    const wrong = ({ cells }: Column, what: string): ConfigError =>
      new ConfigError(`${path}, line ${line}: ${JSON.stringify(cells[row]?.slice(0, 40))} is not ${what}`);
    const at = times.values[row];
    if (at === undefined)
      throw wrong(time, "a time like the others; write seconds, or a date like 2026-03-01 14:05:00");
    const cell = arrivals.cells[row] ?? "";
    // A total that is missing would read as a reset.
    if (NO_VALUE.test(cell) && values === "total") continue;
    const value = NO_VALUE.test(cell) ? 0 : readNumber(cell, decimalComma);
    if (value === undefined || value < 0) throw wrong(arrivals, "a number of arrivals; write 0 or more");
    const instant = Math.round(at * unit * 1000) / 1000;
    totals.set(instant, (totals.get(instant) ?? 0) + value);
  }
  return [...totals].map(([at, value]) => ({ at, value })).sort((a, b) => a.at - b.at);
}

function kindOf(heading: string): ValueKind {
  if (/increase\s*\(|delta\s*\(/i.test(heading)) return "count";
  if (/rate\s*\(|^rate$|per[ _]sec|\/s(ec)?\b|\b[rq]ps\b/i.test(heading)) return "rate";
  return /_total\b/i.test(heading) ? "total" : "count";
}

/** Seconds in the unit that a heading names. */
function unitOf(heading: string): number | undefined {
  const words = heading.toLowerCase().split(/[^a-z]+/);
  const has = (word: RegExp): boolean => words.some((candidate) => word.test(candidate));
  if (has(/^(ms|millis(econds?)?)$/)) return 0.001;
  if (has(/^(s|secs?|seconds?)$/)) return 1;
  if (has(/^min(ute)?s?$/)) return 60;
  if (has(/^(h|hours?)$/)) return 3600;
  return has(/^days?$/) ? DAY_SECONDS : undefined;
}

/** Unix time comes in seconds down to nanoseconds, and a spreadsheet counts days from 1900. */
function unitBySize([first = 0, second = Infinity]: (number | undefined)[]): number {
  if (first > 40_000 && first < 70_000 && Math.abs(second - first) < 0.05) return DAY_SECONDS;
  return first > 1e17 ? 1e-9 : first > 1e14 ? 1e-6 : first > 1e11 ? 1e-3 : 1;
}

/** Rows with no arrivals may be left out, so the width of a row is among the smallest gaps. */
function usualGap(points: Point[]): number | undefined {
  const gaps = points.slice(1).map(({ at }, row) => at - (points[row]?.at ?? 0));
  gaps.sort((a, b) => a - b);
  const small = gaps[Math.floor(gaps.length / 20)] ?? 0;
  const alike = gaps.filter((gap) => gap < 1.5 * small);
  return alike[alike.length >> 1];
}
