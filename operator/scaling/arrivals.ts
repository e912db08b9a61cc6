/** Tasks a second, averaged over three spans of time. */
export interface ArrivalRates {
  fast: number;
  middle: number;
  slow: number;
}

const DEVIATIONS = 2;
/** A rate that comes to fewer tasks than this over the longest span is none. */
const NEGLIGIBLE_TASKS = 0.05;

export function steadyArrivals(rate: number): ArrivalRates {
  return { fast: rate, middle: rate, slow: rate };
}

/**
 * A long average is steady but late, so each is kept within what chance could explain of the next shorter one.
 * `count` may be negative: a task leaves the queue before a heartbeat says that it started, and the error cancels.
 */
export function addArrivals(rates: ArrivalRates, count: number, seconds: number, fastSpan: number): ArrivalRates {
  const average = (rate: number, span: number): number =>
    rate + (count / seconds - rate) * -Math.expm1(-seconds / span);
  const near = (rate: number, shorter: number, span: number): number => {
    const centre = Math.max(0, shorter);
    const chance = DEVIATIONS * Math.sqrt(Math.max(centre, rate, 0) / (2 * span));
    return Math.min(centre + chance, Math.max(centre - chance, rate));
  };
  const fast = average(rates.fast, fastSpan);
  const middle = near(average(rates.middle, 3 * fastSpan), fast, fastSpan);
  const slowSpan = 12 * fastSpan;
  const slow = near(average(rates.slow, slowSpan), middle, 3 * fastSpan);
  // An average never reaches zero by itself, and each new figure would be a write of the pool's status.
  const faded = [fast, middle, slow].every((rate) => Math.abs(rate) * slowSpan < NEGLIGIBLE_TASKS);
  return faded ? steadyArrivals(0) : { fast, middle, slow };
}

export function arrivalRate(rates: ArrivalRates): number {
  return Math.max(0, rates.slow);
}
