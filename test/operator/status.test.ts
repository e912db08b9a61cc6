import { afterEach, expect, test, vi } from "vitest";
import { StatusBuilder } from "../../operator/kubernetes/pool-status.ts";
import { StatusWriter } from "../../operator/kubernetes/status-writer.ts";
import { PoolProblem } from "../../operator/pool/problem.ts";

afterEach(() => void vi.useRealTimers());

test("counts are written every ten seconds, a new size at once, and what is stored already never", async () => {
  vi.useFakeTimers();
  const written: object[] = [];
  const api = { patch: async (_: string, patch: { value: object }[]) => written.push(patch[1].value) };
  const writer = new StatusWriter(api, console, { queue: { ready: 0 }, desiredReplicas: 1 });
  const offer = (ready: number, desiredReplicas = 1) => {
    writer.offer({ namespace: "shop", name: "pool", uid: "1" }, { desiredReplicas, queue: { ready } });
    return vi.advanceTimersByTimeAsync(1000);
  };
  for (let second = 0; second < 30; second++) await offer(0);
  expect(written).toEqual([]);
  for (let ready = 1; ready <= 25; ready++) await offer(ready);
  await offer(26, 2);
  expect(written).toMatchObject([1, 11, 21, 26].map((ready) => ({ queue: { ready } })));
});

test("a condition's time moves only when its status does, and a warning that has passed turns false", () => {
  const builder = new StatusBuilder({});
  const next = (second: number, problem?: PoolProblem, findings = []) => {
    const { conditions } = builder.next({ generation: 1, problem, findings }, second * 1000);
    return Object.fromEntries(
      conditions.map(({ type, status, lastTransitionTime }) => [
        type,
        `${status} ${Date.parse(lastTransitionTime) / 1000}`,
      ]),
    );
  };
  const missing = { type: "QueueMissing", reason: "NotDeclared", message: "" };
  expect(next(1, new PoolProblem("SecretMissing", ""), [missing])).toMatchObject({
    Ready: "False 1",
    QueueMissing: "True 1",
  });
  expect(next(2, new PoolProblem("NameTaken", ""))).toMatchObject({ Ready: "False 1", QueueMissing: "False 2" });
  expect(next(3)).toMatchObject({ Ready: "True 3", QueueMissing: "False 2" });
});
