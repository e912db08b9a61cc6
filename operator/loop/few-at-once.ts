/** A quarter of the connections that all pools share for scaling. */
const AT_ONCE = 4;

/**
 * For writes to many pods, which would otherwise all be queued ahead of another pool's scale-up. After a failure it
 * starts no more, and rejects once those under way have ended.
 */
export async function fewAtOnce<T>(items: T[], work: (item: T) => Promise<void>): Promise<void> {
  const waiting = items.values();
  const errors: unknown[] = [];
  const lane = async (): Promise<void> => {
    for (const item of waiting) {
      if (errors.length > 0) return;
      await work(item).catch((error: unknown) => errors.push(error));
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, lane));
  if (errors.length > 0) throw errors[0];
}
