export interface BatchLimits<Item> {
  items: number;
  /** A batch closes once it holds this much, as `sizeOf` counts. */
  bytes?: number;
  sizeOf?(item: Item): number;
}

interface Batch<Item, Reply> {
  items: Item[];
  bytes: number;
  done: Promise<Reply>;
  start(): void;
}

/**
 * Joins calls into batches without a timer: an idle batcher sends at the end of the present tick, and a busy one
 * gathers calls until its last batch is answered. Batches run one at a time, in order.
 */
export class Batcher<Item, Reply = void> {
  /** Items that were added and are not yet answered. */
  size = 0;

  readonly #run: (items: Item[]) => Promise<Reply>;
  readonly #limits: BatchLimits<Item>;
  readonly #waiting: Batch<Item, Reply>[] = [];
  #last: Promise<unknown> | undefined;
  #busy = false;

  constructor(run: (items: Item[]) => Promise<Reply>, limits: BatchLimits<Item>) {
    this.#run = run;
    this.#limits = limits;
  }

  /** Settles as the batch that took the item does. */
  add(item: Item): Promise<Reply> {
    const { items, bytes = Number.POSITIVE_INFINITY, sizeOf } = this.#limits;
    let batch = this.#waiting.at(-1);
    if (!batch || batch.items.length >= items || batch.bytes >= bytes) batch = this.#open();
    batch.items.push(item);
    batch.bytes += sizeOf?.(item) ?? 0;
    this.size++;
    return batch.done;
  }

  /** Resolves once everything added so far is answered, well or badly. */
  async drained(): Promise<void> {
    await this.#last;
  }

  #open(): Batch<Item, Reply> {
    const items: Item[] = [];
    let start = (): void => {};
    const done = new Promise<void>((resolve) => {
      start = resolve;
    }).then(() => this.#run(items));
    const finish = (): void => {
      this.size -= items.length;
      process.nextTick(this.#next);
    };
    this.#last = done.then(finish, finish);
    const batch = { items, bytes: 0, done, start };
    this.#waiting.push(batch);
    if (!this.#busy) process.nextTick(this.#next);
    this.#busy = true;
    return batch;
  }

  readonly #next = (): void => {
    const batch = this.#waiting.shift();
    this.#busy = batch !== undefined;
    batch?.start();
  };
}
