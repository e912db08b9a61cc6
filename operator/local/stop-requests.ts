const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
/** npm passes Ctrl-C on to a child that the terminal has signalled already, which is not a second press. */
const ECHO_MS = 300;

/** The ways that a run is asked to end: a signal, a closed output, or a failure. It listens until the exit. */
export class StopRequests {
  /** Rejects if the first request is a failure. */
  readonly first: Promise<void>;
  /** Called for each later signal. */
  onRepeat: (() => void) | undefined;
  #firstAt: number | undefined;
  #settle: (error?: Error) => void = () => {};

  constructor() {
    this.first = new Promise((resolve, reject) => {
      this.#settle = (error) => {
        this.#firstAt ??= performance.now();
        if (error) reject(error);
        else resolve();
      };
    });
    for (const signal of SIGNALS) process.on(signal, this.#onSignal);
    process.stdout.on("error", () => this.#settle());
  }

  get requested(): boolean {
    return this.#firstAt !== undefined;
  }

  fail(error: Error): void {
    this.#settle(error);
  }

  readonly #onSignal = (signal: NodeJS.Signals): void => {
    if (this.#firstAt === undefined) this.#settle();
    else if (signal !== "SIGHUP" && performance.now() - this.#firstAt > ECHO_MS) this.onRepeat?.();
  };
}
