/** A min-heap keyed by time. Keys stay unboxed, since a sweep pushes tens of millions of them. */
export class TimeHeap<T> {
  private readonly times: number[] = [];
  private readonly values: T[] = [];

  get size(): number {
    return this.times.length;
  }

  /** The earliest time, or Infinity when empty. */
  get next(): number {
    return this.times.length > 0 ? (this.times[0] as number) : Infinity;
  }

  push(time: number, value: T): void {
    const { times, values } = this;
    let at = times.length;
    while (at > 0) {
      const parent = (at - 1) >> 1;
      if ((times[parent] as number) <= time) break;
      times[at] = times[parent] as number;
      values[at] = values[parent] as T;
      at = parent;
    }
    times[at] = time;
    values[at] = value;
  }

  /** Removes the earliest value. The heap must not be empty. */
  pop(): T {
    const { times, values } = this;
    const earliest = values[0] as T;
    const time = times.pop() as number;
    const value = values.pop() as T;
    const size = times.length;
    if (size === 0) return earliest;
    let at = 0;
    for (let child = 1; child < size; child = 2 * at + 1) {
      if (child + 1 < size && (times[child + 1] as number) < (times[child] as number)) child++;
      if ((times[child] as number) >= time) break;
      times[at] = times[child] as number;
      values[at] = values[child] as T;
      at = child;
    }
    times[at] = time;
    values[at] = value;
    return earliest;
  }

  /** How many times are at or before `limit`. It visits only those. */
  countUpTo(limit: number, from = 0): number {
    if (from >= this.times.length || (this.times[from] as number) > limit) return 0;
    return 1 + this.countUpTo(limit, 2 * from + 1) + this.countUpTo(limit, 2 * from + 2);
  }
}
