import fc from "fast-check";
import { expect, test } from "vitest";
import { podsToDrain, safeCount } from "../../operator/kubernetes/scale-in.ts";

const pod = (name: string, fields = {}) => ({ name, replicaSet: "a", ready: true, runningSince: 1, ...fields });
const names = (pods: { name: string }[]) => pods.map(({ name }) => name);

test("drains what Kubernetes would delete first, then what is draining already, then the lightest", () => {
  const live = [
    pod("busy"),
    pod("idle"),
    pod("draining", { drainRecord: "{}" }),
    pod("unready", { ready: false }),
    pod("pending", { ready: false, runningSince: undefined }),
  ];
  const order = ["idle", "busy", "draining", "unready", "pending"];
  expect(names(podsToDrain(live, 1, order))).toEqual(["pending", "unready", "draining", "idle"]);
});

test("during a rolling update it drains all pods or none", () => {
  const live = [pod("old"), pod("new", { replicaSet: "b" })];
  expect(podsToDrain(live, 1, [])).toEqual([]);
  expect(podsToDrain(live, 0, [])).toHaveLength(2);
  expect(safeCount(live, ["old"], 2, 0)).toBe(2);
  expect(safeCount(live, ["old", "new"], 2, 0)).toBe(0);
});

test("an empty pod goes while a busy one drains, and pods that were never created are given up", () => {
  expect(safeCount([pod("a"), pod("b"), pod("c")], ["b"], 3, 1)).toBe(2);
  expect(safeCount([pod("a")], [], 5, 0)).toBe(1);
});

test("a pending pod that stays holds up no other, unlike one that runs and is not ready", () => {
  const pending = (name: string) => pod(name, { ready: false, runningSince: undefined });
  expect(safeCount([pod("a"), pending("b"), pending("c"), pending("d")], ["c", "d"], 4, 2)).toBe(2);
  expect(safeCount([pod("a"), pod("b", { ready: false })], ["a"], 2, 1)).toBe(2);
});

test("whatever the pods, the ReplicaSet's own order deletes only empty ones", () => {
  const state = fc.constantFrom({ ready: true }, { ready: false }, { ready: false, runningSince: undefined });
  const pods = fc.array(
    fc.tuple(state, fc.boolean()).map(([fields, empty]) => ({ ...fields, empty })),
    { maxLength: 6 },
  );
  const property = fc.property(pods, fc.nat(2), fc.nat(6), (states, missing, wanted) => {
    const live = states.map((state, index) => pod(String(index), state));
    const replicas = live.length + missing;
    const count = safeCount(live, names(live.filter(({ empty }) => empty)), replicas, wanted);
    // Unready pods first, and only then by cost.
    const order = live.toSorted((a, b) => a.ready - b.ready || b.empty - a.empty);
    const deleted = order.slice(0, Math.max(0, live.length - count));
    expect(deleted.filter(({ empty, runningSince }) => !empty && runningSince)).toEqual([]);
    expect(count).toBeGreaterThanOrEqual(Math.min(wanted, replicas));
  });
  fc.assert(property, { seed: 7, numRuns: 500 });
});
