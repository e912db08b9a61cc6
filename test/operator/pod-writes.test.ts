import { setImmediate as turn } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { Drainer } from "../../operator/adoption/drainer.ts";
import { ScaledDeployment } from "../../operator/kubernetes/scaled-deployment.ts";

const pods = Array.from({ length: 100 }, (_, index) => ({ name: `pod-${index}`, runningSince: 1 }));
const names = pods.map(({ name }) => name);
const workers = {
  tell: async () => {},
  count: async () => new Map(),
  rollCall: async () => new Map(names.map((name) => [name, new Map([[`celery@${name}`, ["q"]]])])),
};

describe.each([
  ["deletion costs", (patch) => new ScaledDeployment({ patch }, "shop", () => ({ pods })).markToGo(names)],
  ["drain records", (patch) => new Drainer(patch).step(workers, pods, [])],
])("the %s of a large scale-in", (_, scaleIn) => {
  test("are written a few at a time", async () => {
    let [open, most, written] = [0, 0, 0];
    await scaleIn(async () => {
      most = Math.max(most, ++open);
      await turn();
      open--;
      written++;
    });
    expect({ most, written }).toEqual({ most: 4, written: 100 });
  });

  test("stop at a failure", async () => {
    let tried = 0;
    const refuse = async () => {
      tried++;
      throw new Error("refused");
    };
    await expect(scaleIn(refuse)).rejects.toThrow("refused");
    expect(tried).toBe(4);
  });
});
