import { expect, test } from "vitest";
import { ConfigError } from "../../celery/errors.ts";
import { readTrace, type TraceOptions } from "../../operator/simulator/trace.ts";
import { tempFile } from "../support/scratch.ts";

const read = (content: string | Uint8Array, options?: TraceOptions) =>
  readTrace(tempFile("trace.csv", content), options);
const minutes = [60, 0, 1200].map((count, row) => ({ start: 60 * row, seconds: 60, count }));

test.each<[string, string | Uint8Array, TraceOptions?]>([
  ["seconds", "second,arrivals\n0,60\n60,0\n120,1200\n"],
  ["minutes", "minute,arrivals\n5,60\n6,0\n7,1200"],
  ["a comment and a row of units", "# exported\ntime,arrivals\n(min),(tasks)\n5,60\n6,0\n7,1200"],
  ["months by name", 't,n\n31-Jan-26 23:59,60\n1 Feb 2026 00:00,0\n"February 1, 2026 00:01",1200'],
  ["no headings", "0,60\n60,0\n120,1200\n"],
  ["columns the other way round", "arrivals,time\n60,0\n0,60\n1200,120\n"],
  ["the newest first, with blank lines and an empty cell", "\nt,n\n120,1200\n\n60,\n0,60\n,\n"],
  ["Excel's UTF-16 text", Buffer.from("\ufeffTime\tTasks\r\n23:59\t60\r\n00:00\t0\r\n00:01\t1200\r\n", "utf16le")],
  ["a German sheet", "sep=;\nZeit;Anzahl\n31.01.2026 23:59;60,0\n01.02.2026 00:00;0\n01.02.2026 00:01;1.200,0\n"],
  ["an American sheet", 'Load\nWhen,Tasks\n1/2/26 11:59 PM,60\n1/3/26 12:00 AM,0\n1/3/26 12:01 AM,"1,200"\nTotal,1260'],
  ["date and time apart", "Date,Time,Count\n2026-01-01,23:59,60\n2026-01-02,00:00,0\n2026-01-02,00:01,1200\n"],
  ["a sheet's day numbers", "when,n\n46000.5,60\n46000.500694444,0\n46000.501388889,1200\n"],
  ["zones", "time,n\n2026-03-29T01:59:00+01:00,60\n2026-03-29T03:00:00+02:00,0\n2026-03-29T01:01:00.000Z,1200\n"],
  [
    "Grafana's rate",
    '"Time","sum(rate(x_total{a=""b,c""}[1m]))"\n1767225600000,1\n1767225660000,NaN\n1767225720000,20\n',
  ],
  ["a counter that is reset", "timestamp,celery_task_sent_total\n0,5000\n60,5060\n120,5060\n180,1200\n"],
  ["a counter with a gap in it", "timestamp,sent_total\n0,5000\n60,5060\n90,\n120,5060\n180,6260\n"],
  ["series one under another", "queue,timestamp,value\na,0,20\na,60,0\na,120,200\nb,0,40\nb,120,1000\n"],
  ["a chosen column", "t,a,b\n0,9,60\n60,9,0\n120,9,1200\n", { column: "b" }],
  ["rates that the heading does not declare", "t,a\n0,1\n60,0\n120,20\n", { values: "rate" }],
])("reads %s", (_, content, options) => {
  expect(read(content, options).bins).toEqual(minutes);
});

test("fractions add up, and rows that are left out are silence", () => {
  expect(read("t,n\n0,0.4\n1,0.4\n2,0.4\n3,0.4\n4,0.4\n").tasks).toBe(2);
  expect(read("t,n\n0,1\n1,1\n500,7\n").bins.at(-1)).toEqual({ start: 500, seconds: 1, count: 7 });
  expect(read("t,n\n0,9\n900,9\n", { binSeconds: 1 }).bins[0]).toEqual({ start: 0, seconds: 1, count: 9 });
});

test.each<[string, RegExp, TraceOptions?]>([
  ["", /no row with a time/],
  ["time,arrivals\n", /no row with a time/],
  ["t,n\n0,0\n1,0\n", /no arrivals/],
  ["t,n\n0,many\n1,2\n", /line 2: "many" is not a number/],
  ["t,n\n0,1\n\n1,-2\n", /line 4: "-2" is not a number/],
  ["t,n\n0,1\nsoon,2\n", /line 3: "soon" is not a time/],
  ["t,n\n2026-02-28,1\n2026-02-30,2\n", /line 3: "2026-02-30" is not a time/],
  ["t,n\n#REF!,1\n1,2\n", /line 2: "#REF!" is not a time/],
  ["t,a,b\n0,1,2\n", /several columns.*--column/],
  ["t,sent\n0,1\n", /did you mean "sent"/, { column: "send" }],
  ["t,n\n0,1e12\n", /over the limit/],
  ["t,n\n0,1\n99999999,1\n", /days, over the limit/],
  ['t,n\n0,"1\n', /not a CSV file/],
])("refuses %j", (content, message, options) => {
  expect(() => read(content, options)).toThrow(message);
  expect(() => read(content, options)).toThrow(ConfigError);
});
