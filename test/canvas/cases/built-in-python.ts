import { expect, test } from "vitest";
import { notes } from "../notes.ts";
import { type Rig, SOON } from "./rig.ts";

export function builtInPython(rig: Rig) {
  const run = (signature: string, names = {}) => rig.python(`(${signature}).delay().get(timeout=60)`, names);

  test("a chain runs in its order, though messages carry it reversed", async () => {
    expect(await run('chain(ours(add.s("a", "b")), ours(add.s("c")), ours(add.s("d")), add.s("e"))')).toBe("abcde");
  });

  test("a step with no queue goes where the worker that sends it routes it", async () => {
    expect(await run('ours(add.s(1, 2)) | signature("node.double") | describe.s()')).toBe("(6,)");
  });

  test.for([
    ["a step", "ours(same.s(0)) | ours(same.s()) | describe.si(*VALUES)"],
    ["a chord's body", "ours(same.s(0)) | chord([ours(same.s()), ours(same.s())], describe.si(*VALUES))"],
  ])("the arguments of %s pass through unchanged", async ([, flow]) => {
    const expected = await rig.python(`
      import datetime, decimal
      moment = datetime.datetime(2030, 1, 2, 3, 4, 5, 678901)
      VALUES = (1.0, 2**70, float("nan"), moment, decimal.Decimal("1.10"), b"\\xff", {"2": 0, "1": 0})
      repr(VALUES)`);
    expect(await run(flow)).toBe(expected);
  });

  test("Python's results reach the body unchanged when our worker joins them", async () => {
    const gate = notes();
    const ids = await rig.python(
      `last = ours(signature("tasks.gated", args=[0, path]))
joined = chord([same.s(1.0), same.s(2**70), last], describe.s()).delay()
[member.get(timeout=60) for member in joined.parent.results[:2]] and joined.id`,
      { path: gate.file },
    );
    gate.openGate();
    expect(await rig.app.asyncResult(ids).get(SOON)).toBe("([1.0, 1180591620717411303424, 0],)");
  });

  test("a group, a chord or a chain as a later step keeps the ids that the sender waits on", async () => {
    const first = "ours(add.s(0, 1))";
    expect(await run(`${first} | group(add.s(1), ours(add.s(2)) | add.s(3))`)).toEqual([2, 6]);
    expect(await run(`${first} | group(add.s(1), ours(add.s(2))) | ours(total.s()) | add.s(1)`)).toBe(6);
    expect(
      await run(`${first} | chord([add.s(1) | group(add.s(1), ours(add.s(2))), add.s(9)], ours(same.s()))`),
    ).toEqual([[3, 4], 10]);
  });

  test("a chord whose body is a group counts towards the chord around it", async () => {
    const inner = "chord([ours(add.s(1, 1))], group(ours(total.s()), ours(same.s())))";
    expect(await run(`chord([${inner}, ours(add.s(2, 2))], ours(same.s()))`)).toEqual([[2, [2]], 4]);
  });

  test("a member that ignores its result still counts", async () => {
    expect(await run("chord([ours(add.s(1, 1)).set(ignore_result=True), ours(add.s(2, 2))], total.s())")).toBe(6);
  });

  test("chords in a chord, followed by a chain, run each closing task once", async () => {
    const { file, read } = notes();
    const inner = (n: number) => `chord([ours(add.s(${n}, 0)), add.s(${n}, 0)], ours(total.s()) | ours(note.s(path)))`;
    const flow = `chord([${inner(1)}, ${inner(10)}], ours(total.s())) | ours(note.s(path)) | add.s(100) | ours(note.s(path))`;
    expect(await run(flow, { path: file })).toBe(122);
    expect(
      read()
        .map(({ value }) => value as number)
        .sort((a, b) => a - b),
    ).toEqual([2, 20, 22, 122]);
  });

  test("stamps and children are kept", async () => {
    const seen = await rig.python(`
      stamped = ours(context.s()) | ours(context.s())
      stamped.stamp(order=17)
      last = stamped.delay()
      stamps = last.get(timeout=60)["stamps"]
      last.parent.get(timeout=60)
      [stamps, [child.id for child in last.parent.children] == [last.id]]`);
    expect(seen).toEqual([{ order: 17 }, true]);
  });

  test("map, starmap and chunks, also as later steps", async () => {
    expect(await run("ours(total.map([[1, 2], [3]]))")).toEqual([3, 3]);
    expect(await run("add.s(0, 0) | ours(add.starmap([(1, 2), (3, 4)])) | total.s()")).toBe(10);
    expect(await run("add.s(0, 0) | ours(add.chunks([(1, 2), (3, 4), (5, 6)], 2)) | same.s()")).toEqual([[3, 7], [11]]);
  });

  test("the built-in tasks that older producers send", async () => {
    const seen = await rig.python(`
      from celery.result import result_from_tuple
      def call(name, *args, **kwargs):
          return app.send_task(f"celery.{name}", args, kwargs, queue=OURS)
      def follow(sent):
          return result_from_tuple(sent.get(timeout=60), app).get(timeout=60)
      members = group(add.s(1, 1), add.s(2, 2).set(countdown=0.2)).delay()
      body = ours(total.s())
      unlocked = body.freeze()
      call("chord_unlock", members.id, body, result=[member.as_tuple() for member in members], interval=0.05)
      [
          call("accumulate", "a", "b", index=1).get(timeout=60),
          call("accumulate", "a", "b").get(timeout=60),
          call("backend_cleanup").get(timeout=60),
          follow(call("group", [ours(add.s(1)), ours(add.s(2))], None, "group-id", [10])),
          follow(call("chord", [ours(add.s(1)), ours(add.s(2))], ours(total.s()), [10])),
          unlocked.get(timeout=60),
      ]`);
    expect(seen).toEqual(["b", ["a", "b"], null, [11, 12], 23, 6]);
  });

  test("a group that Python saved is restored here", async () => {
    const id = await rig.python("saved = group(add.s(1, 1), ours(add.s(2, 2))).delay(); saved.save(); saved.id");
    expect(await (await rig.app.restoreGroup(id)).get(SOON)).toEqual([2, 4]);
  });
}
