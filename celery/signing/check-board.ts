const PLACES = 1024;
const PLACE_BYTES = 2048;
const KEY_BYTES = 32;
const HEAD_BYTES = KEY_BYTES + 64;
const SERIALS = 2 ** 28;
/** A place's state is its check's serial times four, plus one of these. */
const [OPEN, TAKEN, GOOD, BAD] = [0, 1, 2, 3];
const VACANT = -1;

interface Check {
  publicKey: Buffer;
  signature: Buffer;
  bytes: Buffer;
}

/**
 * Shared memory in which one thread posts signatures, for another to check. A state names its check, so a
 * verdict that comes late, after the place has been used again, counts for nothing.
 */
export class CheckBoard {
  readonly memory: SharedArrayBuffer;
  /** One for each place, and last of all the next serial. */
  readonly #states: Int32Array;
  readonly #sizes: Int32Array;
  readonly #bytes: Buffer;

  constructor(memory = new SharedArrayBuffer(PLACES * (8 + PLACE_BYTES) + 4)) {
    this.memory = memory;
    this.#states = new Int32Array(memory, 0, PLACES + 1);
    this.#sizes = new Int32Array(memory, PLACES * 4 + 4, PLACES);
    this.#bytes = Buffer.from(memory, PLACES * 8 + 4);
  }

  /** Gives the check's serial, or undefined if it is too large. */
  post(publicKey: Buffer, signature: Buffer, bytes: Buffer): number | undefined {
    if (HEAD_BYTES + bytes.length > PLACE_BYTES) return undefined;
    const serial = Atomics.load(this.#states, PLACES);
    const place = serial % PLACES;
    Atomics.store(this.#states, place, VACANT);
    this.#bytes.set(publicKey, place * PLACE_BYTES);
    this.#bytes.set(signature, place * PLACE_BYTES + KEY_BYTES);
    this.#bytes.set(bytes, place * PLACE_BYTES + HEAD_BYTES);
    this.#sizes[place] = HEAD_BYTES + bytes.length;
    Atomics.store(this.#states, place, serial * 4 + OPEN);
    Atomics.store(this.#states, PLACES, (serial + 1) % SERIALS);
    Atomics.notify(this.#states, PLACES);
    return serial;
  }

  /** The serials that are posted from now on, until there has been none for `idleMs`. It blocks the thread. */
  *serials(idleMs: number): Generator<number> {
    let serial = Atomics.load(this.#states, PLACES);
    for (let waited = ""; waited !== "timed-out"; waited = Atomics.wait(this.#states, PLACES, serial, idleMs)) {
      for (; serial !== Atomics.load(this.#states, PLACES); serial = (serial + 1) % SERIALS) yield serial;
    }
  }

  /** True for the first to ask. */
  take(serial: number): boolean {
    return this.#change(serial, OPEN, TAKEN);
  }

  /** A copy, which the other thread cannot change. */
  read(serial: number): Check {
    const start = (serial % PLACES) * PLACE_BYTES;
    const copy = Buffer.from(this.#bytes.subarray(start, start + (this.#sizes[serial % PLACES] ?? 0)));
    return {
      publicKey: copy.subarray(0, KEY_BYTES),
      signature: copy.subarray(KEY_BYTES, HEAD_BYTES),
      bytes: copy.subarray(HEAD_BYTES),
    };
  }

  record(serial: number, good: boolean): void {
    this.#change(serial, TAKEN, good ? GOOD : BAD);
  }

  /** Gives its verdict if it has one, and otherwise spares the other thread the work. */
  withdraw(serial: number): boolean | undefined {
    this.take(serial);
    const state = Atomics.load(this.#states, serial % PLACES) - serial * 4;
    return state === GOOD ? true : state === BAD ? false : undefined;
  }

  #change(serial: number, from: number, to: number): boolean {
    return (
      Atomics.compareExchange(this.#states, serial % PLACES, serial * 4 + from, serial * 4 + to) === serial * 4 + from
    );
  }
}
