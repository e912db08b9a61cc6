/** `count` tasks, sent at random instants from `start` for `seconds`. */
export interface Bin {
  start: number;
  seconds: number;
  count: number;
}

/** Tasks in the order that they are sent. Times are seconds from the start. */
export interface Workload {
  sentAt: Float64Array;
  runSeconds: Float64Array;
  /** Each task's ETA. Left out when all are due at once. */
  dueAt?: Float64Array | undefined;
}

export interface WorkloadOptions {
  /** The mean run time, or that of a task sent at a given time. */
  taskSeconds: number | ((sentAt: number) => number);
  /** Of the log-normal run times; 0 makes them all equal. */
  sigma?: number | undefined;
  seed?: number | undefined;
}

export const DEFAULT_SIGMA = 0.5;

/** `bins` are in order and do not overlap. The same seed gives the same tasks. */
export function generateWorkload(bins: Bin[], options: WorkloadOptions): Workload {
  const { taskSeconds, sigma = DEFAULT_SIGMA, seed = 1 } = options;
  const random = seededRandom(seed);
  const sentAt = new Float64Array(bins.reduce((sum, bin) => sum + bin.count, 0));
  let next = 0;
  for (const { start, seconds, count } of bins) {
    for (let i = 0; i < count; i++) sentAt[next++] = start + random() * seconds;
  }
  sentAt.sort();
  const runSeconds = sentAt.map((at) => {
    const normal = Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
    const mean = typeof taskSeconds === "number" ? taskSeconds : taskSeconds(at);
    return mean * Math.exp(sigma * normal - (sigma * sigma) / 2);
  });
  return { sentAt, runSeconds };
}

export function totalWork({ runSeconds }: Workload): number {
  return runSeconds.reduce((sum, seconds) => sum + seconds, 0);
}

/** Uniform in [0, 1): a Weyl sequence through MurmurHash3's finaliser. */
export function seededRandom(seed: number): () => number {
  let state = seed | 0;
  return () => {
    state = (state + 0x9e3779b9) | 0;
    let bits = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };
}
