import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { AdoptedFleet } from "../../operator/kubernetes/adopted-fleet.ts";
import { DRAIN_RECORD } from "../../operator/kubernetes/objects.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Two pods whose workers each keep a task for later. */
function podsWithScheduledTasks() {
  const deployment = { replicas: 2 };
  const pods = ["a", "b"].map((name) => ({ name, replicaSet: "one", ready: true, runningSince: 1 }));
  const state = { scheduled: 1, questions: 0, consuming: new Set(["a", "b"]), deployment };
  const target = {
    look: () => ({ deployment, pods: pods.map((pod) => ({ ...pod })) }),
    listPods: async () => pods,
    markToGo: async () => {},
    scale: async (_, replicas: number) => Object.assign(deployment, { replicas }),
    annotate: async (name: string, annotations) =>
      Object.assign(
        pods.find((pod) => pod.name === name),
        { drainRecord: annotations[DRAIN_RECORD] ?? undefined },
      ),
  };
  const workers = {
    rollCall: async (names: string[]) =>
      new Map(names.map((name) => [name, new Map([[name, state.consuming.has(name) ? ["q"] : []]])])),
    async tell(command: string, nodes: [string, string[]][]) {
      for (const [node] of nodes) state.consuming[command === "add_consumer" ? "add" : "delete"](node);
    },
    async count(kind: string, nodes: string[]) {
      if (kind === "scheduled") state.questions++;
      return new Map(nodes.map((node) => [node, kind === "scheduled" ? state.scheduled : 0]));
    },
  };
  const fleet = new AdoptedFleet(target, { record() {} });
  async function want(replicas: number, seconds: number) {
    for (let second = 0; second < seconds; second++) {
      await fleet.apply({ replicas, pods }, { workers });
      await vi.advanceTimersByTimeAsync(1000);
    }
  }
  return { fleet, state, want };
}

test("a pod that keeps tasks for later is named in a condition, is asked seldom, and goes once they have run", async () => {
  const { fleet, state, want } = podsWithScheduledTasks();
  await want(1, 600);
  expect(fleet.finding()).toMatchObject({ type: "DrainBlocked", reason: "TasksScheduled" });
  expect(state.questions).toBeLessThan(30);
  expect(state.deployment.replicas).toBe(2);
  state.scheduled = 0;
  await want(1, 31);
  expect(state.deployment.replicas).toBe(1);
  expect(fleet.finding()).toBeUndefined();
});

test("such a pod goes back to work in the second that it is needed", async () => {
  const { state, want } = podsWithScheduledTasks();
  await want(1, 100);
  expect(state.consuming.size).toBe(1);
  await want(2, 1);
  expect(state.consuming.size).toBe(2);
});
