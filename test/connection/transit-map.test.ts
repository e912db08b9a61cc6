import fc from "fast-check";
import { expect, test } from "vitest";
import { TransitMap } from "../../celery/transit-map.ts";

test("a transit map gives what a Map would", () => {
  const steps = fc.array(fc.tuple(fc.nat(8), fc.option(fc.nat())));
  const sameAsMap = fc.property(steps, (changes) => {
    const [ours, plain] = [new TransitMap<number, number>(), new Map<number, number>()];
    for (const [key, value] of changes) {
      if (value === null) expect(ours.delete(key)).toBe(plain.delete(key));
      else for (const map of [ours, plain]) map.set(key, value);
      expect([ours.get(key), ours.size, ours.values()]).toEqual([plain.get(key), plain.size, [...plain.values()]]);
    }
  });
  fc.assert(sameAsMap, { seed: 1 });
});
