import { availableParallelism } from "node:os";
import { extname } from "node:path";
import { Worker } from "node:worker_threads";
import { CheckBoard } from "./check-board.ts";
import type { TrustedKey } from "./keyring.ts";

const THREAD = new URL(`./checking-thread${extname(import.meta.url)}`, import.meta.url);
/** A thread costs about 15 MB, so it is started only for a backlog. Once it runs, it is worth waking for less. */
const MIN_TO_START = 32;
const MIN_TO_WAKE = 4;
/** This thread looks up from its own share this often. */
const CHECKS_PER_TURN = 4;

/** A signature to check, and in the end its verdict. */
export interface SharedCheck {
  key: TrustedKey;
  bytes: Buffer;
  signature: Buffer;
  good?: boolean | undefined;
  serial?: number | undefined;
}

interface Batch {
  /** Those without a verdict. */
  open: SharedCheck[];
  done(): void;
}

/**
 * Shares the checking of signatures with another thread, which starts at the front of each batch while this one starts
 * at the back. It never waits for the other, so one that is slow, starting or dead costs only time.
 */
export class SecondCore {
  readonly #batches: Batch[] = [];
  #board: CheckBoard | undefined;
  #thread: Worker | undefined;
  #usable = availableParallelism() > 1;

  /** Whether so many signatures are worth sharing. */
  wants(count: number): boolean {
    return this.#usable && count >= (this.#thread ? MIN_TO_WAKE : MIN_TO_START);
  }

  /** Calls `done` once all have a verdict, and after that of any earlier call. */
  check(checks: SharedCheck[], done: () => void): void {
    if (checks.length + this.#batches.length === 0) {
      done();
      return;
    }
    this.#board ??= new CheckBoard();
    if (checks.length > 0) this.#thread ??= this.#start(this.#board);
    for (const check of checks) check.serial = this.#board.post(check.key.publicKey, check.signature, check.bytes);
    if (this.#batches.push({ open: [...checks], done }) === 1) setImmediate(() => this.#turn());
  }

  #turn(): void {
    const { open, done } = this.#batches[0] as Batch;
    for (let left = CHECKS_PER_TURN; left > 0 && open.length > 0; ) {
      const check = open.pop() as SharedCheck;
      check.good = check.serial === undefined ? undefined : this.#board?.withdraw(check.serial);
      if (check.good !== undefined) continue;
      check.good = check.key.verify(check.bytes, check.signature);
      left--;
    }
    const finished = open.length === 0;
    if (finished) this.#batches.shift();
    if (this.#batches.length > 0) setImmediate(() => this.#turn());
    if (finished) done();
  }

  #start({ memory }: CheckBoard): Worker {
    const resourceLimits = { maxYoungGenerationSizeMb: 3 };
    const thread = new Worker(THREAD, { workerData: memory, execArgv: [], resourceLimits });
    thread.unref();
    thread.on("error", () => {
      this.#usable = false;
    });
    return thread.on("exit", () => {
      this.#thread = undefined;
    });
  }
}
