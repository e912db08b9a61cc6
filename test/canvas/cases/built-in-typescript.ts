import { chain, chord, GroupResult, group } from "celery-pool";
import { expect, test } from "vitest";
import { notes } from "../notes.ts";
import { type Rig, SOON } from "./rig.ts";

export function builtInTypeScript(rig: Rig) {
  const run = async (signature, ...args) => (await signature.delay(...args)).get(SOON);
  const ours = (signature) => signature.set(rig.onOurs);
  const python = (signature) => signature.set(rig.onPython);

  test("a chain hands each result on, and keeps each step's", async () => {
    const { add } = rig;
    const pending = await chain(ours(add.s(1)), python(add.s(10)), ours(add.s(100))).delay(1000);
    expect(await pending.get(SOON)).toBe(1111);
    expect(await pending.parent.get(SOON)).toBe(1011);
    expect(await pending.parent.parent.get(SOON)).toBe(1001);
  });

  test("an immutable step ignores the result before it", async () => {
    const { add } = rig;
    expect(await run(chain(ours(add.s(1, 1)), python(add.si(2, 2)), ours(add.si(3, 3))))).toBe(6);
  });

  test("one signature can be sent twice, and used twice in a workflow", async () => {
    const step = ours(rig.add.s(1));
    const twice = chord([step, step], ours(rig.total.s()));
    expect(await Promise.all([run(twice, 1), run(twice, 10)])).toEqual([4, 22]);
  });

  test("each step knows its parent and the root", async () => {
    const { context } = rig;
    const pending = await chain(ours(context.s()), python(context.s()), ours(context.s())).delay();
    const [second, first] = [pending.parent, pending.parent.parent];
    expect(await second.get(SOON)).toMatchObject({ parentId: first.id, rootId: first.id });
    expect(await pending.get(SOON)).toMatchObject({ id: pending.id, parentId: second.id, rootId: first.id });
  });

  test.for([ours, python])(
    "groups nest in chords, and chords in groups, expanded by either worker (%#)",
    async (on) => {
      const { add, same, total } = rig;
      const spread = chain(
        on(add.s(1)),
        group(ours(add.s(10)), chord([python(add.s(1)), ours(add.s(2))], on(total.s()))),
      );
      const flow = chain(on(add.s(0, 0)), chord([spread, ours(add.s(7))], on(same.s())), ours(same.s()));
      expect(await run(flow)).toEqual([[11, 5], 7]);
    },
  );

  test.for([ours, python])("a group of none or one still gives the next step a list (%#)", async (on) => {
    const { add, same } = rig;
    expect(await run(chain(on(add.s(1, 1)), group([]), ours(same.s()), python(same.s())))).toEqual([]);
    expect(await run(chain(on(add.s(1, 1)), group(ours(add.s(1))), ours(same.s())))).toEqual([3]);
    expect(await run(group([]))).toEqual([]);
  });

  test("each callback gets the result", async () => {
    const { file, atLeast } = notes();
    await ours(rig.add.s(1, 2))
      .link(ours(rig.note.s(file)))
      .link(python(rig.note.s(file)))
      .delay();
    expect((await atLeast(2)).map(({ value }) => value)).toEqual([3, 3]);
  });

  test.for([ours, python])("a replacement takes the task's id and its place (%#)", async (on) => {
    const { add, become, same } = rig;
    const byChain = on(become.s(chain(python(add.s(1, 1)), ours(add.s(1)))));
    const byGroup = on(become.s(group(ours(add.s(1, 1)), python(add.s(2, 2)))));
    const twice = on(become.s(ours(become.s(python(add.s(5, 5))))));
    expect(await run(chord([byChain, byGroup, chain(twice, ours(add.s(1)))], ours(same.s())))).toEqual([3, [2, 4], 11]);
  });

  test("stamps reach every step and callback", async () => {
    const { context } = rig;
    const linked = ours(context.s()).set({ taskId: crypto.randomUUID() });
    const header = [ours(context.s()).link(linked), python(context.s())];
    const pending = await chord(header, ours(context.s())).stamp({ order: 17 }).delay();
    const callback = rig.app.asyncResult(linked.toJSON().options.task_id);
    const seen = [await pending.get(SOON), ...(await pending.parent.get(SOON)), await callback.get(SOON)];
    expect(seen.map(({ stamps }) => stamps)).toEqual(Array(4).fill({ order: 17 }));
  });

  test.for([ours, python])("map, starmap and chunks (%#)", async (on) => {
    const pairs = [1, 2, 3].map((n) => [n, n]);
    expect(await run(on(rig.total.map(pairs)))).toEqual([2, 4, 6]);
    expect(await run(on(rig.add.starmap(pairs)))).toEqual([2, 4, 6]);
    expect(await run(on(rig.add.chunks(pairs, 2)))).toEqual([[2, 4], [6]]);
  });

  test("a saved group is restored in either language, until it is deleted", async () => {
    const { add, app } = rig;
    const pending = await group(ours(add.s(1, 1)), python(add.s(2, 2))).delay();
    await pending.get(SOON);
    await pending.save();
    expect(await rig.python("app.GroupResult.restore(id).get(timeout=60)", { id: pending.id })).toEqual([2, 4]);
    const restored = await app.restoreGroup(pending.id);
    expect(restored).toBeInstanceOf(GroupResult);
    expect([await restored.get(SOON), await restored.ready(), await restored.completedCount()]).toEqual([
      [2, 4],
      true,
      2,
    ]);
    await restored.forget();
    expect(await app.asyncResult(pending.results[0].id).state()).toBe("PENDING");
    await restored.delete();
    expect(await app.restoreGroup(pending.id)).toBeUndefined();
  });
}
