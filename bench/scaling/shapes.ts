import { type Bin, seededRandom } from "../../operator/simulator/workload.ts";

/** Poisson arrivals in bins of `step` seconds. `rate` gives tasks a second. */
export function poissonBins(seconds: number, rate: (second: number, random: () => number) => number, step = 1): Bin[] {
  const random = seededRandom(7);
  const gap = (): number => -Math.log(1 - random());
  return Array.from({ length: seconds / step }, (_, index) => {
    const expected = rate(index * step, random) * step;
    let count = 0;
    for (let at = gap(); at < expected; at += gap()) count++;
    return { start: index * step, seconds: step, count };
  });
}

export function batches(count: number, everySeconds: number, times: number): Bin[] {
  return Array.from({ length: times }, (_, index) => ({ start: index * everySeconds, seconds: 1, count }));
}

/** Silences, and spells of up to 25 tasks a second, each about half a minute long. */
export function onAndOff(seconds: number): Bin[] {
  let rate = 0;
  return poissonBins(seconds, (_, random) => {
    if (random() < 0.03) rate = random() < 0.5 ? 0 : 25 * random();
    return rate;
  });
}

/** The trace in examples/simulation: a swell, two rushes and a lull. */
export function exampleHour(): Bin[] {
  const during = (second: number, from: number, length: number): boolean => second >= from && second < from + length;
  return poissonBins(
    3600,
    (second) => {
      if (during(second, 2400, 600)) return 0;
      const rush = during(second, 900, 60) || during(second, 3200, 40) ? 25 : 0;
      return rush + 1 + 6 * Math.sin((Math.PI * second) / 2400) ** 2;
    },
    5,
  );
}
