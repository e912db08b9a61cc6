import { chain, chord, group, RemoteTaskError } from "celery-pool";
import { expect, test } from "vitest";
import { notes } from "../notes.ts";
import { type Rig, SOON } from "./rig.ts";

export function failures(rig: Rig) {
  const ours = (signature) => signature.set(rig.onOurs);
  const python = (signature) => signature.set(rig.onPython);
  const errorOf = (pending) => pending.get({ ...SOON, propagate: false });
  const raisedBy = (signature: string, names = {}) =>
    rig.python(`repr(app.AsyncResult((${signature}).delay().id).get(timeout=60, propagate=False))`, names);

  test("a failure is stored under every later step, in groups and chords too", async () => {
    const { add, fail, total } = rig;
    const members = () => group(ours(add.s(1)), python(add.s(2)));
    const pending = await chain(ours(fail.s("early")), members(), ours(total.s()), members()).delay();
    const errors = [
      ...(await errorOf(pending)),
      await errorOf(pending.parent),
      ...(await errorOf(pending.parent.parent)),
    ];
    expect(errors.map(({ type }) => type)).toEqual(Array(5).fill("ValueError"));
  });

  test("Python, waiting on the last step alone, gets the error", async () => {
    expect(await raisedBy('ours(fail.s("early")) | add.s(1) | ours(add.s(2))')).toBe("ValueError('early')");
  });

  test("a group rejects at its first failure, while another member still runs", async () => {
    const gate = notes();
    const pending = await group(ours(rig.gated.s(0, gate.file)), python(rig.fail.s())).delay();
    await expect(pending.get(SOON)).rejects.toBeInstanceOf(RemoteTaskError);
    expect(await pending.ready()).toBe(false);
    gate.openGate();
  });

  test("a chain that breaks inside a header fails the chord, and calls its errback once", async () => {
    const { file, atLeast, read } = notes();
    const header = 'ours(fail.s("inside")) | add.s(1) | add.s(2), ours(fail.s("too")) | add.s(1), ours(add.s(1, 1))';
    const raised = await raisedBy(`chord([${header}], total.s().on_error(ours(note.s(path))))`, { path: file });
    expect(raised).toMatch(/^ChordError\("Dependency [\w-]+ raised ValueError\('inside'\)"\)$/);
    await atLeast(1);
    await (await rig.add.delay(0, 0)).get(SOON);
    expect(read()).toHaveLength(1);
  });

  test("a chord that fails inside a header fails the chord around it, and the steps after that", async () => {
    const { add, fail, same } = rig;
    const inner = chord([ours(fail.s()), ours(add.s(1, 1))], python(same.s()));
    const pending = await chain(chord([inner, ours(add.s(1, 1))], python(same.s())), python(same.s())).delay();
    expect(await errorOf(pending)).toMatchObject({ type: "ChordError" });
  });

  test.for([
    ["a member", ""],
    ["an early step of a member", " | ours(add.s(1))"],
  ])("%s that is revoked fails the chord", async ([, rest]) => {
    const id = crypto.randomUUID();
    await rig.app.control.revoke(id);
    const member = `ours(add.s(1, 1)).set(task_id=id)${rest}`;
    const raised = await raisedBy(`chord([${member}, ours(add.s(2, 2))], total.s())`, { id });
    expect(raised).toMatch(/^ChordError.*TaskRevokedError/);
  });

  test("a member that no worker knows fails the chord", async () => {
    const pending = await chord([ours(rig.app.signature("tasks.unheard_of"))], ours(rig.same.s())).delay();
    expect((await errorOf(pending)).message).toContain("NotRegistered");
  });

  test("an errback is sent with the failed task's id, under which the error is already stored", async () => {
    const taskId = crypto.randomUUID();
    const errback = python(rig.app.signature("python.read_error", { taskId }));
    await chain(ours(rig.add.s(1, 1)), ours(rig.fail.si("second")), ours(rig.add.s(1)))
      .linkError(errback)
      .delay();
    expect(await rig.app.asyncResult(taskId).get(SOON)).toBe("ValueError('second')");
  });

  const nowhere = () => ({ exchange: "unbound", routingKey: crypto.randomUUID(), mandatory: true });

  test("an errback that no queue takes leaves the task's own error, and the next errback is sent", async () => {
    const { file, atLeast } = notes();
    const pending = await ours(rig.fail.s())
      .linkError(rig.app.signature("tasks.unheard_of").set(nowhere()))
      .linkError(ours(rig.note.s(file)))
      .delay();
    await atLeast(1);
    expect(await errorOf(pending)).toMatchObject({ type: "ValueError" });
  });

  test("a chord's body that no queue takes fails, and its member stays a success", async () => {
    const body = rig.app.signature("tasks.unheard_of").set(nowhere());
    const pending = await chord([ours(rig.add.s(1, 1))], body).delay();
    expect((await errorOf(pending)).message).toContain("Callback error");
    expect(await pending.parent.get(SOON)).toEqual([2]);
  });

  test("a task's errbacks pass to its replacement", async () => {
    const { file, atLeast } = notes();
    const pending = await ours(rig.become.s(python(rig.fail.s())))
      .linkError(ours(rig.note.s(file)))
      .delay();
    expect(await errorOf(pending)).toMatchObject({ type: "ValueError" });
    expect((await atLeast(1))[0].value).toBe(pending.id);
  });

  test("a step that is no signature fails the task before it, and those after", async () => {
    const raised = await rig.python(`
      after = add.s(1)
      waiting = after.freeze()
      app.send_task("tasks.add", [1, 1], queue=OURS, chain=[after, {"args": []}])
      repr(waiting.get(timeout=60, propagate=False))`);
    expect(raised).toContain("names no task");
  });

  test("a map over a task that the worker lacks says so", async () => {
    expect(await raisedBy("ours(describe.map([1]))")).toMatch(/'python\.describe' never registered/);
  });
}
