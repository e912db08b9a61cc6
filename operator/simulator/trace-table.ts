import { parse } from "csv-parse/sync";
import { ConfigError, messageOf } from "../../celery/errors.ts";
import { suggestName } from "../../celery/settings/nearest-name.ts";
import { isTime, readNumber } from "./trace-cells.ts";

export interface Column {
  /** Empty when the file has no heading row. */
  heading: string;
  cells: string[];
}

/** The two columns of a CSV file that make a trace. */
export interface TraceTable {
  time: Column;
  arrivals: Column;
  /** The line that each row came from. */
  lines: number[];
  delimiter: string;
}

interface Row {
  cells: string[];
  line: number;
}

const DELIMITERS = ["\t", ";", ",", "|"];
// "#N/A" and its like are a spreadsheet's errors.
const COMMENT = /^#(?![A-Z/0]+[!?]?$)/;
const TIME_HEADING =
  /\b(t|ts|time\w*|date\w*|(milli)?sec(ond)?s?|ms|min(ute)?s?|hours?|days?|epoch\w*|elapsed\w*|offset\w*)\b/i;
const ARRIVALS_HEADING = /^(arrivals?|tasks?|count|requests?|messages?|values?)\b/i;
const MAX_COLUMNS = 1000;

export function readTraceTable(text: string, path: string, column: string | undefined): TraceTable {
  // Excel's "sep=;" line is blanked rather than cut, to keep the line numbers.
  const declared = /^\s*"?sep=(.)"?[^\n]*/i.exec(text);
  const body = declared ? text.slice(declared[0].length) : text;
  const delimiter = declared?.[1] ?? guessDelimiter(body);
  const rows = readRows(body, delimiter, path);

  // A title may stand above the headings, units below them, and a total below the data.
  const start = rows.findIndex(({ cells }) => cells.filter(isTime).length >= 2);
  if (start === -1) {
    throw new ConfigError(`${path} has no row with a time and a number of arrivals; write rows such as "0,12"`);
  }
  const heads = rows.slice(0, start).filter(({ cells }) => cells.filter(Boolean).length >= 2 && !cells.some(isTime));
  const data = rows.filter(({ line }) => line > (heads.at(-1)?.line ?? 0));
  if (/^(grand )?(total|sum)\b/i.test(data.at(-1)?.cells[0] ?? "")) data.pop();
  const sample = rows[start]?.cells ?? [];
  const headings = sample.map((_, index) => heads.flatMap(({ cells }) => cells[index] || []).join(" "));

  const usable = [...sample.keys()].filter((index) => isTime(sample[index] ?? ""));
  const dated = usable.find((index) => readNumber(sample[index] ?? "", false) === undefined);
  const timeAt = dated ?? usable.find((index) => isTimeHeading(headings[index] ?? "")) ?? usable[0] ?? 0;
  const numeric = usable.filter((index) => index !== timeAt && readNumber(sample[index] ?? "", false) !== undefined);
  const take = (index: number): Column => ({
    heading: headings[index] ?? "",
    cells: data.map(({ cells }) => cells[index] ?? ""),
  });
  const time = take(timeAt);
  // A spreadsheet may keep the date and the time of day apart.
  const clockAt = usable.find((index) => index !== timeAt && sample[index]?.includes(":"));
  if (clockAt !== undefined && dated !== undefined && !sample[dated]?.includes(":")) {
    time.cells = data.map(({ cells }) => `${cells[timeAt]} ${cells[clockAt]}`);
  }
  const arrivals = take(chooseArrivals(headings, numeric, path, column));
  return { time, arrivals, lines: data.map(({ line }) => line), delimiter };
}

function isTimeHeading(heading: string): boolean {
  return TIME_HEADING.test(heading) && !ARRIVALS_HEADING.test(heading) && !/per|\/|rate/i.test(heading);
}

function guessDelimiter(text: string): string {
  const lines = text
    .slice(0, 20_000)
    .replaceAll(/"[^"]*"/g, "x")
    .split("\n");
  const counts = DELIMITERS.map((delimiter) => lines.filter((line) => line.trim().includes(delimiter)).length);
  // Decimal commas may be on every line too, so the comma yields to a tab or a semicolon.
  return DELIMITERS.find((_, index) => (counts[index] ?? 0) > 0.6 * Math.max(...counts)) ?? ",";
}

function readRows(text: string, delimiter: string, path: string): Row[] {
  const rows: Row[] = [];
  try {
    parse(text, {
      delimiter,
      relax_column_count: true,
      relax_quotes: true,
      trim: delimiter !== "\t",
      max_record_size: 1_000_000,
      on_record: (record: string[], { lines }) => {
        const cells = record.slice(0, MAX_COLUMNS).map((cell) => cell.trim());
        if (cells.some(Boolean) && !COMMENT.test(cells[0] ?? "")) rows.push({ cells, line: lines });
        return null;
      },
    });
  } catch (cause) {
    throw new ConfigError(`${path} is not a CSV file: ${messageOf(cause).slice(0, 200)}`, { cause });
  }
  return rows;
}

function chooseArrivals(headings: string[], numeric: number[], path: string, column: string | undefined): number {
  if (column !== undefined) {
    const index = headings.includes(column) ? headings.indexOf(column) : Number(column) - 1;
    if (headings[index] !== undefined) return index;
    const names = headings.map((heading, at) => heading || String(at + 1));
    throw new ConfigError(`${path} has no column "${column}"; ${suggestName(column, names)}`);
  }
  const titled = numeric.filter((index) => ARRIVALS_HEADING.test(headings[index] ?? ""));
  const [only, ...others] = titled.length > 0 ? titled : numeric;
  if (only === undefined) throw new ConfigError(`${path} has times but no column of arrivals; add one`);
  if (others.length === 0) return only;
  const names = [only, ...others].slice(0, 10).map((index) => JSON.stringify(headings[index] || index + 1));
  throw new ConfigError(`${path} has several columns of numbers (${names.join(", ")}); choose one with --column`);
}
