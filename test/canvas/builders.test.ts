import { Celery, ConfigError, chain, chord, EncodeError, group } from "celery-pool";
import { expect, test } from "vitest";

// Nothing here reaches the broker: each mistake is refused first.
const app = new Celery({ broker: "redis://127.0.0.1:1", backend: "redis://127.0.0.1:1" });
const add = app.task("tasks.add", { queue: "sums" }, (x, y) => x + y);
const optionsOf = (signature) => signature.options;

test("a signature is written as Python's, with the task's own route", () => {
  expect(add.si(1, 2).set({ countdown: "2m" }).toJSON()).toEqual({
    task: "tasks.add",
    args: [1, 2],
    kwargs: {},
    options: { queue: "sums", countdown: 120 },
    subtask_type: null,
    immutable: true,
  });
});

test("a workflow comes back the same from the object that it travels as", () => {
  const flow = chain(add.s(1), chord([add.s(2), chain(add.s(3), group(add.s(4), add.si(5, 6)))], add.s(7)), add.s(8));
  const written = flow.linkError(add.s(9)).stamp({ order: 1 }).toJSON();
  expect(app.signature(JSON.parse(JSON.stringify(written))).toJSON()).toEqual(written);
});

test("changing a signature leaves its clones, and the workflows that already hold it, alone", () => {
  const step = add.s(1);
  const [copy, flow] = [step.clone(), chain(step, step)];
  step.set({ queue: "other" });
  const held = [copy.toJSON(), ...flow.toJSON().kwargs.tasks];
  expect(held.map((task) => task.options.queue)).toEqual(["sums", "sums", "sums"]);
  expect(step.toJSON().options.queue).toBe("other");
});

test("options reach a chain's first step, a group's members, and but for a delay a chord's body", () => {
  const options = { priority: 3, countdown: 5 };
  const [both, neither] = [{ queue: "sums", ...options }, { queue: "sums" }];
  expect(chain(add.s(), add.s()).set(options).toJSON().kwargs.tasks.map(optionsOf)).toEqual([both, neither]);
  expect(group(add.s(), add.s()).set(options).toJSON().kwargs.tasks.map(optionsOf)).toEqual([both, both]);
  const { header, body } = chord([add.s()], add.s()).set(options).toJSON().kwargs;
  expect([...header, body].map(optionsOf)).toEqual([both, { queue: "sums", priority: 3 }]);
});

function* forever() {
  for (;;) yield 1;
}

test.each([
  ["a task in place of a signature", () => chain(add.s(1), add), /call its \.s\(\) first/],
  ["a promise in place of a signature", () => group([Promise.resolve()]), /group takes signatures/],
  ["a chord without a body", () => chord([add.s(1)]), /chord takes signatures/],
  ["an empty chain", () => chain([]), /at least one step/],
  ["a chain past its limit", () => chain(Array(2001).fill(add.s(1))), /limit of 2000 steps/],
  ["items without end", () => add.map(forever()), /limit of 1000000 items/],
  ["chunks of no size", () => add.chunks([[1, 2]], 0), /1 or more/],
  ["a callback on a group", () => group(add.s(1)).link(add.s(1)), /use chord/],
  ["a stamp named like an option", () => add.s(1).stamp({ queue: "x" }), /cannot be named queue/],
  ["a mistyped option", () => add.s(1).set({ countdwon: 1 }), /countdown/],
  ["an object that is no signature", () => app.signature({ args: [] }), /takes a task's name/],
])("%s is refused", (_, build, message) => {
  expect(build).toThrow(ConfigError);
  expect(build).toThrow(message);
});

test.each([undefined, "rpc://"])("with the backend %s, a chord is refused before its chain starts", async (backend) => {
  const step = new Celery({ broker: "redis://127.0.0.1:1", backend }).signature("tasks.add");
  await expect(chain(step, group(step, step), step).delay()).rejects.toThrow(/needs a Redis result backend/);
});

test("a workflow that nests deeper than a worker can read is refused", async () => {
  let flow = add.s(1);
  for (let level = 0; level < 200; level++) flow = chord([flow], add.s(1));
  await expect(flow.delay(1)).rejects.toThrow(EncodeError);
});
