import { afterEach, expect, test, vi } from "vitest";
import { FINALIZER } from "../../operator/kubernetes/finalizer.ts";
import { viewPool } from "../../operator/kubernetes/objects.ts";
import { PoolRunner } from "../../operator/kubernetes/pool-runner.ts";

afterEach(() => void vi.useRealTimers());

test("a pool that was deleted while no operator ran still gets five minutes to hand its pods back", async () => {
  vi.useFakeTimers();
  const deletionTimestamp = new Date(Date.now() - 3_600_000);
  const pool = viewPool({
    metadata: { namespace: "shop", name: "pool", uid: "1", deletionTimestamp, finalizers: [FINALIZER] },
    spec: { targetRef: { name: "workers" } },
  });
  const drained = { name: "pod", ready: true, runningSince: 1, drainRecord: "{}" };
  const around = { deployment: { uid: "2", replicas: 1 }, pods: [drained], pools: [pool], autoscalers: [] };
  const api = { patch: vi.fn(async () => ({})), create: vi.fn(async () => ({})) };
  const log = { child: () => log, warn() {}, error: vi.fn() };
  const runner = new PoolRunner({ api: { scaling: api, routine: api }, log }, { around: () => around }, pool, around);

  await vi.advanceTimersByTimeAsync(299_000);
  expect(api.patch).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(3000);
  await runner.stop();
  expect(log.error).not.toHaveBeenCalled();
  expect(api.create.mock.calls[0][1]).toMatchObject({ reason: "HandBackFailed" });
  expect(api.patch.mock.calls[0][1]).toMatchObject({ metadata: { finalizers: [] } });
});
