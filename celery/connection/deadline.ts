/** Rejects with `late()` unless `work` settles in time. The work itself goes on. */
export function within<T>(work: Promise<T>, ms: number, late: () => Error): Promise<T> {
  if (ms >= 2 ** 31) return work;
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(late()), ms);
    work.then(
      (value) => {
        clearTimeout(timer);
        resolve(value);
      },
      (error) => {
        clearTimeout(timer);
        reject(error);
      },
    );
  });
}

/** For tidying up, where neither failure nor silence may hold up the caller. */
export async function waitAtMost(work: Promise<unknown>, ms: number): Promise<void> {
  await within(work, ms, () => new Error("late")).catch(() => {});
}
