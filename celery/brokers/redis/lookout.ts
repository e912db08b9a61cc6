import type { Link } from "../../connection/link.ts";
import type { Redis } from "../../connection/redis.ts";

/** Each list that is watched without delay costs a connection. The rest are polled. */
const MAX_WATCHES = 8;
const BLOCK_SECONDS = 3;
const POLL_MS = 250;
/** Another worker may have parked something, which must start within a second of being due. */
const POLLS_BETWEEN_CLAIMS = 3;
const MAX_SHYNESS_MS = 64;

interface Watch {
  list: string;
  link: Link<Redis>;
  blocked: boolean;
}

export interface LookoutOptions {
  /** The consumer's own connection, for polling. */
  link: Link<Redis>;
  newLink(): Link<Redis>;
  /** True while the consumer has room and found nothing to claim. */
  idle(): boolean;
  wake(): void;
}

/** Tells an idle consumer when a claim is worth trying. It never takes a message. */
export class Lookout {
  readonly #options: LookoutOptions;
  readonly #poller = setInterval(() => this.#poll(), POLL_MS);
  /** The one whose list has gone longest without a message comes first. */
  #watches: Watch[] = [];
  #lists: string[] = [];
  #polls = 0;
  #polling = false;
  #alerted = false;
  #shynessMs = 0;
  #shyTimer: NodeJS.Timeout | undefined;
  #dueTimer: NodeJS.Timeout | undefined;

  constructor(options: LookoutOptions) {
    this.#options = options;
  }

  /** Each queue's lists, the likeliest first. */
  setLists(queues: string[][]): void {
    this.#lists = queues.flat();
    for (const watch of this.#watches) if (!this.#lists.includes(watch.list)) void watch.link.close();
    this.#watches = this.#watches.filter(({ link }) => !link.closed);
    for (const [first] of queues.slice(0, MAX_WATCHES)) if (first !== undefined) this.favour(first);
  }

  /** A list that has had a message is likely to get the next one too. */
  favour(list: string): void {
    const index = this.#watches.findIndex((watch) => watch.list === list);
    const reused = index >= 0 || this.#watches.length >= MAX_WATCHES;
    const watch = (reused && this.#watches.splice(Math.max(index, 0), 1)[0]) || this.#newWatch(list);
    watch.list = list;
    this.#watches.push(watch);
  }

  /** Call after each claim. */
  claimed(count: number, dueInMs: number | undefined): void {
    // One message wakes every idle worker. Those that keep losing the race hang back, which spares Redis the herd.
    if (count > 0) this.#shynessMs = 0;
    else if (this.#alerted) this.#shynessMs = Math.min(MAX_SHYNESS_MS, this.#shynessMs * 2 || 1);
    else this.#shynessMs >>= 1;
    this.#alerted = false;
    this.#polls = 0;
    clearTimeout(this.#dueTimer);
    clearTimeout(this.#shyTimer);
    if (!this.#options.idle()) return;
    if (dueInMs !== undefined && dueInMs < 1000) this.#dueTimer = setTimeout(this.#options.wake, dueInMs);
    if (this.#shynessMs === 0) this.watch();
    else this.#shyTimer = setTimeout(() => this.watch(), this.#shynessMs * Math.random());
  }

  watch(): void {
    for (const watch of this.#watches) this.#block(watch);
  }

  close(): void {
    clearInterval(this.#poller);
    clearTimeout(this.#dueTimer);
    clearTimeout(this.#shyTimer);
    this.setLists([]);
  }

  #newWatch(list: string): Watch {
    const watch = { list, link: this.#options.newLink(), blocked: false };
    watch.link.observe({ up: () => this.#block(watch) });
    return watch;
  }

  // Moving a list's last message onto its own end changes nothing, but blocks until there is one.
  #block(watch: Watch): void {
    if (watch.blocked || !this.#options.idle()) return;
    watch.link.start();
    const redis = watch.link.current;
    if (redis === undefined) return;
    watch.blocked = true;
    redis.blmoveBuffer(watch.list, watch.list, "RIGHT", "RIGHT", BLOCK_SECONDS).then(
      (found) => {
        watch.blocked = false;
        if (found === null) return this.#block(watch);
        this.#alerted = true;
        this.#options.wake();
      },
      // A Redis that is out of memory refuses this. Polling carries on, and the next claim tries again.
      () => {
        watch.blocked = false;
      },
    );
  }

  #poll(): void {
    const redis = this.#options.link.current;
    if (redis === undefined || this.#polling || this.#lists.length === 0) return;
    if (++this.#polls >= POLLS_BETWEEN_CLAIMS) this.#options.wake();
    else if (this.#options.idle()) void this.#peek(redis);
  }

  async #peek(redis: Redis): Promise<void> {
    this.#polling = true;
    const found = await redis.exists(this.#lists).catch(() => 0);
    this.#polling = false;
    if (found > 0) this.#options.wake();
  }
}
