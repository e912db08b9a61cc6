import { ConfigError, ConnectionError, messageOf } from "../errors.ts";
import type { Logger } from "./options.ts";
import type { Endpoint, Target } from "./target.ts";

const FIRST_PAUSE_MS = 50;
const MAX_PAUSE_MS = 3000;
/** A connection that ends sooner than this counts as a failed attempt, so that a flapping server is not hammered. */
const STEADY_MS = 1000;

export interface LinkOptions<T> {
  target: Target;
  /** What the connection is for, as in "the broker". For errors and logs. */
  purpose: string;
  log?: Logger | undefined;
  /**
   * Makes one attempt, within a deadline of its own. Call `lost` when the connection ends. `signal` fires when the
   * link is done with it, or is closed meanwhile. Throw a ConfigError when only other settings could help.
   */
  open(endpoint: Endpoint, lost: (cause: unknown) => void, signal: AbortSignal): Promise<T>;
  /** Called once for each connection that `open` gave, even one that has already ended. */
  close?(connection: T): void | Promise<void>;
}

export interface LinkObserver<T> {
  /** Runs on each new connection before anyone else gets it. If it throws, the attempt has failed. */
  prepare?(connection: T): void | Promise<void>;
  up?(connection: T): void;
  down?(cause: unknown): void;
}

interface Waiter<T> {
  resolve(connection: T): void;
  reject(error: Error): void;
  timer: NodeJS.Timeout | undefined;
}

/** One connection that opens on first use and is replaced, for ever, whenever it ends. */
export class Link<T> {
  /** Undefined while it is down. */
  current: T | undefined;
  /** When the present connection came up (epoch milliseconds). */
  since: number | undefined;
  closed = false;

  readonly #options: LinkOptions<T>;
  readonly #observers = new Set<LinkObserver<T>>();
  readonly #waiters = new Set<Waiter<T>>();
  #running = false;
  #cause: unknown;
  #logged: string | undefined;
  /** Ends the present attempt, connection or pause. */
  #interrupt: (cause: unknown) => void = () => {};

  constructor(options: LinkOptions<T>) {
    this.#options = options;
  }

  /** Does not connect. Returns the function that stops observing. */
  observe(observer: LinkObserver<T>): () => void {
    this.#observers.add(observer);
    return () => this.#observers.delete(observer);
  }

  start(): void {
    if (this.#running || this.closed) return;
    this.#running = true;
    void this.#run();
  }

  /**
   * The connection, once there is one. Without a timeout this rejects only when the link is closed. With one it
   * also rejects when time is up, and as soon as an attempt shows that the settings are wrong.
   */
  get(timeoutMs?: number): Promise<T> {
    if (this.current !== undefined) return Promise.resolve(this.current);
    if (this.closed) return Promise.reject(this.failure());
    this.start();
    return new Promise((resolve, reject) => {
      const waiter: Waiter<T> = { resolve, reject, timer: undefined };
      if (timeoutMs !== undefined && timeoutMs < 2 ** 31) {
        waiter.timer = setTimeout(() => this.#dismiss(waiter).reject(this.failure()), Math.max(timeoutMs, 0));
      }
      this.#waiters.add(waiter);
    });
  }

  /** Gives up a connection that has proved useless. Does nothing if it was replaced already. */
  drop(connection: T, cause: unknown): void {
    if (connection === this.current) this.#interrupt(cause);
  }

  /** Why there is no connection, as an error for the user. */
  failure(): ConnectionError | ConfigError {
    const { purpose, target } = this.#options;
    if (this.closed) return new ConnectionError(`The connection to ${purpose} has been closed`);
    const cause = this.#cause === undefined ? "no answer yet" : messageOf(this.#cause);
    return this.#cause instanceof ConfigError
      ? Object.assign(new ConfigError(`Cannot use ${purpose} at ${target.address}: ${cause}`), { unreachable: true })
      : new ConnectionError(
          `Cannot reach ${purpose} at ${target.address} (${cause}); check that it is running and that the URL is right`,
        );
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    const connection = this.current;
    this.current = this.since = undefined;
    for (const waiter of this.#waiters) this.#dismiss(waiter).reject(this.failure());
    if (connection !== undefined) await this.#dispose(connection);
    this.#interrupt(this.failure());
  }

  async #run(): Promise<void> {
    const { target } = this.#options;
    const servers = target.endpoints.length;
    for (let failures = 0; !this.closed; ) {
      const turn = target.turn;
      const lasted = await this.#connectOnce(target.endpoints[turn] ?? target.endpoints[0]);
      if (this.closed) return;
      failures = lasted !== undefined && lasted >= STEADY_MS ? 0 : failures + 1;
      if (lasted === undefined && target.turn === turn) target.turn = (turn + 1) % servers;
      // Every server of a failover list gets its try before the pause, and before anyone is told.
      if (failures % servers !== 0) continue;
      if (failures > 0) this.#report();
      await this.#pause(Math.min(MAX_PAUSE_MS, FIRST_PAUSE_MS * 2 ** (failures / servers)) * (1 - Math.random() / 2));
    }
  }

  /** Resolves when the connection has ended, with how long it was up, or undefined if it never was. */
  async #connectOnce(endpoint: Endpoint): Promise<number | undefined> {
    const attempt = new AbortController();
    const ended = new Promise((resolve) => attempt.signal.addEventListener("abort", resolve));
    let connection: T | undefined;
    const end = (cause: unknown): void => {
      if (attempt.signal.aborted) return;
      const wasUp = this.current !== undefined;
      this.current = this.since = undefined;
      this.#cause = cause;
      attempt.abort(cause);
      if (!wasUp) return;
      void this.#dispose(connection as T);
      this.#log("warn", "connection lost; reconnecting");
      for (const observer of this.#observers) observer.down?.(cause);
    };
    this.#interrupt = end;
    try {
      connection = await this.#options.open(endpoint, end, attempt.signal);
      for (const observer of this.#observers) await Promise.race([observer.prepare?.(connection), ended]);
    } catch (error) {
      end(error);
    }
    if (connection === undefined || attempt.signal.aborted) {
      if (connection !== undefined) void this.#dispose(connection);
      return undefined;
    }
    const since = Date.now();
    this.#comeUp(connection, since);
    await ended;
    return Date.now() - since;
  }

  #comeUp(connection: T, since: number): void {
    this.current = connection;
    this.since = since;
    this.#cause = undefined;
    if (this.#logged !== undefined) this.#log("info", "connected");
    this.#logged = undefined;
    for (const waiter of this.#waiters) this.#dismiss(waiter).resolve(connection);
    for (const observer of this.#observers) observer.up?.(connection);
  }

  #report(): void {
    const wrongSettings = this.#cause instanceof ConfigError;
    const state = wrongSettings ? "connection refused; check the settings" : "cannot connect; still trying";
    if (this.#logged !== state) this.#log(wrongSettings ? "error" : "warn", state);
    if (!wrongSettings) return;
    for (const waiter of this.#waiters) if (waiter.timer) this.#dismiss(waiter).reject(this.failure());
  }

  #log(level: "info" | "warn" | "error", state: string): void {
    const { log, purpose, target } = this.#options;
    this.#logged = state;
    const cause = this.#cause === undefined ? undefined : messageOf(this.#cause);
    log?.[level]({ to: purpose, address: target.address, cause }, state);
  }

  #pause(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms);
      this.#interrupt = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  #dismiss(waiter: Waiter<T>): Waiter<T> {
    clearTimeout(waiter.timer);
    this.#waiters.delete(waiter);
    return waiter;
  }

  async #dispose(connection: T): Promise<void> {
    try {
      await this.#options.close?.(connection);
    } catch {
      // It has usually ended already, and nothing more can be done with it.
    }
  }
}
