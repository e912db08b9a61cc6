import { afterEach, expect, test, vi } from "vitest";
import { AdoptedObserver } from "../../operator/adoption/adopted-observer.ts";
import { HeartbeatBook } from "../../operator/loop/heartbeat-book.ts";

afterEach(() => void vi.useRealTimers());

test.each([
  ["cannot inspect the workers", [{ name: "pod", phase: "ready", runningSince: 1 }]],
  ["cannot return what dead workers held", []],
])("the log says once that it %s, and why", async (what, pods) => {
  vi.useFakeTimers();
  const refuse = vi.fn(() => Promise.reject(new Error("NOPERM")));
  const broker = { measure: async () => ({ ready: 0, notDue: 0 }), listUnacked: refuse };
  const log = { warn: vi.fn() };
  const link = { broker, heartbeats: new HeartbeatBook() };
  const observer = new AdoptedObserver(link, ["q"], { rollCall: refuse }, log, () => {});
  for (let second = 0; second < 20; second++) {
    await observer.observe({ state: () => ({ replicas: pods.length, pods }) }, 1);
    await vi.advanceTimersByTimeAsync(1000);
  }
  expect(refuse.mock.calls.length).toBeGreaterThan(1);
  expect(log.warn.mock.calls).toEqual([[{ cause: "NOPERM" }, `${what}; still trying`]]);
});
