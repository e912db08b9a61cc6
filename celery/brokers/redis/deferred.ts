/** A promise that a whole batch shares, settled from outside. */
export class Deferred {
  resolve!: () => void;
  reject!: (error: Error) => void;
  readonly promise = new Promise<void>((resolve, reject) => {
    this.resolve = resolve;
    this.reject = reject;
  });
}

/** Waits for `work`, but no longer than `ms`, and whether or not it fails. */
export async function waitAtMost(ms: number, work: Promise<unknown>): Promise<void> {
  const over = new Deferred();
  const timer = setTimeout(over.resolve, ms);
  work.then(over.resolve, over.resolve);
  await over.promise;
  clearTimeout(timer);
}
