import { expect, test } from "vitest";
import { quarantined } from "./quarantined.ts";
import type { Running, System } from "./system.ts";

const IMPORTS = "from datetime import *; from decimal import Decimal; from uuid import UUID";

/** Python's spelling of a value, and what a handler sees. */
const VALUES = [
  ["datetime(2030, 1, 2, 3, 4, 5, 678901, timezone(timedelta(hours=2)))", "Date:2030-01-02T01:04:05.678Z"],
  ["datetime(2030, 1, 2, 3, 4, 5)", "Date:2030-01-02T03:04:05.000Z"],
  ["date(2030, 1, 2)", "CalendarDate:2030-01-02"],
  ["time(3, 4, 5, 6)", "TimeOfDay:03:04:05.000006"],
  ["Decimal('0.10000000000000000001')", "Decimal:0.10000000000000000001"],
  ["UUID('12345678-1234-5678-1234-567812345678')", "UUID:12345678-1234-5678-1234-567812345678"],
  ["b'text'", "Buffer:text"],
  ["b'\\xff'", "Buffer:\ufffd"],
  ["2**63 + 1", "BigInt:9223372036854775809"],
  ["float('nan')", "Number:NaN"],
  ["float('-inf')", "Number:-Infinity"],
  ["'é😀\\x00'", "String:é😀\0"],
];

/** Each setup's worker accepts one of the two optional formats. */
export const formatsOf = ({ signed }: System) =>
  signed ? ({ accepted: "msgpack", refused: "yaml" } as const) : ({ accepted: "yaml", refused: "msgpack" } as const);

export function valueCases(it: Running): void {
  const run = (code: string, names?: Record<string, unknown>) => it.python.run(`${IMPORTS}; ${code}`, names);
  const list = `[${VALUES.map(([python]) => python).join(", ")}]`;

  test("arrives as its JavaScript type, and goes back to Python as it came", async () => {
    expect(await run(`app.send_task("tasks.kinds", ${list}).get(timeout=30)`)).toEqual(VALUES.map(([, seen]) => seen));
    const [sent, back] = await run(`[repr(${list}), repr(app.send_task("tasks.same", [${list}]).get(timeout=30))]`);
    expect(back).toBe(sent);
  });

  test("that only passes through a retry keeps its very spelling", async () => {
    const value = "[1.0, 1e16, 2**70, {'2': 0, '1': 0}, Decimal('1.50')]";
    // The extended result holds the arguments of the last try.
    const code = `r = app.send_task("tasks.flaky", [2, ${value}]); r.get(timeout=30); [repr(${value}), repr(r.args[1])]`;
    const [sent, kept] = await run(code);
    expect(kept).toBe(sent);
  });

  test.each(["zlib", "brotli", "zstd"])("compressed with %s is read", async (compression) => {
    const code = `app.send_task("tasks.same", ["é" * 5000], compression=compression).get(timeout=30)`;
    expect(await run(code, { compression })).toBe("é".repeat(5000));
  });

  test("in msgpack or YAML keeps text, bytes and 64-bit integers apart", async () => {
    const code = `app.send_task("tasks.kinds", ["a", b"a", 2**63, 1.5], serializer=accepted).get(timeout=30)`;
    expect(await run(code, formatsOf(it.system))).toEqual([
      "String:a",
      "Buffer:a",
      "BigInt:9223372036854775808",
      "Number:1.5",
    ]);
  });

  test.each([
    ["serializer=refused", /acceptContent/],
    ["serializer='pickle'", /task_serializer = "json"/],
    ["compression='bzip2'", /task_compression/],
  ])("sent with %s is set aside with the setting to change", async (options, remedy) => {
    const id = await run(`app.send_task("tasks.same", [1], ${options}).id`, formatsOf(it.system));
    expect((await quarantined(it.system, id)).detail).toMatch(remedy);
    expect(await it.app.asyncResult(id).state()).toBe("PENDING");
  });
}
