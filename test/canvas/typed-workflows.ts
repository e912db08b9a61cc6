// Compiled by types.test.ts, and never run.
import { type AsyncResult, Celery, chain, chord, type GroupResult, group, type Signature } from "celery-pool";
import { expectTypeOf } from "vitest";
import { z } from "zod";

const app = new Celery();
const add = app.task("add", (x: number, y: number) => x + y);
const total = app.task("total", async (numbers: number[]) => numbers.length);
const show = app.task("show", (value: number, unit?: string) => `${value} ${unit}`);
const pair = app.task("pair", ([count, text]: [number, string]) => text.repeat(count));
const words = app.task("words", (...all: string[]) => all.length);
const report = app.task("report", (_failedId: string) => {});
const resize = app.task("resize", { params: { url: z.string(), width: z.int().default(320) } }, ({ width }) => width);

// A signature knows which arguments are still missing.
expectTypeOf(await add.s(1, 2).delay()).toEqualTypeOf<AsyncResult<number>>();
add.s(2).delay(1);
add.s().delay(1, 2);
add.s(1, 2).applyAsync({ countdown: "1s" });
add.s(2).applyAsync([1], { queue: "sums" });
show.s("kg").delay(1);
show.s(1).delay();
words.s("b").delay("a");
// @ts-expect-error: one is missing
add.s(2).delay();
// @ts-expect-error: one is missing
add.s(2).applyAsync({ queue: "sums" });
// @ts-expect-error: not a number
add.s("2");
// @ts-expect-error: one too many
add.s(1, 2, 3);
// @ts-expect-error: an immutable signature needs them all
add.si(1);

// Results flow along a chain.
expectTypeOf(await chain(add.s(1, 2), add.s(3), show.s("kg")).delay()).toEqualTypeOf<AsyncResult<string>>();
expectTypeOf(await chain(show.s(1), add.si(1, 2)).delay()).toEqualTypeOf<AsyncResult<number>>();
chain(chain(add.s(2), add.s(3)), chain(show.s(), words.s())).delay(1);
// @ts-expect-error: the first step lacks an argument
chain(add.s(2), add.s(3)).delay();
// @ts-expect-error: text does not go into add
chain(add.s(1, 2), show.s(), add.s(3));
// @ts-expect-error: the second step has no room for a result
chain(add.s(1, 2), add.s(3, 4));
// @ts-expect-error: a task is not a signature
chain(add.s(1, 2), show);

// A group gives a list, with a type for each place where they are known.
const many = [1, 2, 3].map((n) => add.s(n, n));
expectTypeOf(await group(add.s(1, 2), show.s(1)).delay()).toEqualTypeOf<GroupResult<[number, string]>>();
expectTypeOf(await (await group(many).delay()).get()).toEqualTypeOf<number[]>();
expectTypeOf(await chain(add.s(1, 2), group(add.s(1), show.s())).delay()).toEqualTypeOf<
  GroupResult<[number, string]>
>();
chain(add.s(1, 2), group(add.s(1), add.s(2), add.si(1, 1)), total.s());
// @ts-expect-error: one member takes no number
chain(add.s(1, 2), group(add.s(1), total.s()));

// A chord's body takes that list.
expectTypeOf(await chord(many, total.s()).delay()).toEqualTypeOf<AsyncResult<number>>();
expectTypeOf(await chord([add.s(1, 2), show.s(1)], pair.s()).delay()).toEqualTypeOf<AsyncResult<string>>();
chord(group(many), chain(total.s(), show.s()));
chord(new Set(many), total.s());
// @ts-expect-error: the body takes a number, not a list
chord(many, add.s(1));
// @ts-expect-error: the members give text
chord([show.s(1), show.s(2)], total.s());

// Callbacks take the result, and errbacks an id.
add.s(1, 2).link(show.s()).linkError(report.s());
// @ts-expect-error: the callback takes a list
add.s(1, 2).link(total.s());
// @ts-expect-error: the errback takes a number
add.s(1, 2).linkError(add.s(1));

// With params, what is not named may come from the step before.
chain(show.s(1), resize.s({ width: 64 }), add.s(1));
resize.s({ url: "cat.png" }).delay();
// @ts-expect-error: url is missing
resize.s({ width: 64 }).delay();
// @ts-expect-error: url is not a number
chain(add.s(1, 2), resize.s({ width: 64 }));
// @ts-expect-error: there is no such parameter
resize.s({ height: 64 });

// Maps, and tasks that are known only by name.
expectTypeOf(await (await show.map([1, 2]).delay()).get()).toEqualTypeOf<string[]>();
expectTypeOf(await (await add.chunks([[1, 2]], 10).delay()).get()).toEqualTypeOf<number[][]>();
chain(add.starmap([[1, 2]]), total.s());
chain(add.s(1, 2), app.signature<number[]>("python.spread"), total.s());
// @ts-expect-error: add needs two numbers
add.starmap([[1]]);
// @ts-expect-error: its result is unknown until it is named
chain(app.signature("python.spread"), total.s());

// A chain may be built in a loop.
const steps: Signature<[number], number>[] = [1, 2, 3].map((n) => add.s(n));
expectTypeOf(await chain(steps).delay(0)).toEqualTypeOf<AsyncResult<number>>();
expectTypeOf(await chain(...steps).delay(0)).toEqualTypeOf<AsyncResult<number>>();
expectTypeOf(await chain(add.s(0, 0), ...steps, show.s()).delay()).toEqualTypeOf<AsyncResult<string>>();
