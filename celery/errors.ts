const KINDS = Symbol.for("celery-pool.error-kinds");

/** The base of every error that celery-pool raises on purpose. Its message names the cause and the remedy. */
export class CeleryError extends Error {
  override name = "CeleryError";

  // A worker and a task module may each load their own copy of this package, so identity goes by class name.
  static override [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore lint/complexity/noThisInStatic: `this` is the subclass on the right of instanceof
    const wanted = this as typeof CeleryError;
    if (Function.prototype[Symbol.hasInstance].call(wanted, value)) return true;
    const kinds = value instanceof Error ? (value as Partial<CeleryError>)[KINDS] : undefined;
    return kinds?.includes(wanted.name) ?? false;
  }

  get [KINDS](): string[] {
    const names: string[] = [];
    for (let kind = this.constructor; kind !== Error; kind = Object.getPrototypeOf(kind)) names.push(kind.name);
    return names;
  }
}

/** Wrong usage or settings. The command line exits with 2. */
export class ConfigError extends CeleryError {
  override name = "ConfigError";
  /** True when a server turned the settings down, which a change on its side may mend. */
  unreachable = false;
}

/** The broker or the result backend could not be reached, or did not answer in time. Trying again may help. */
export class ConnectionError extends CeleryError {
  override name = "ConnectionError";
}

/** The broker did not take a message. */
export class PublishError extends CeleryError {
  override name = "PublishError";
  /** `unknown` means that the message left and no confirm came, so sending it again may duplicate it. */
  readonly outcome: "refused" | "unroutable" | "unknown";

  constructor(message: string, outcome: PublishError["outcome"], options?: ErrorOptions) {
    super(message, options);
    this.outcome = outcome;
  }
}

/** A value cannot be written in the chosen format. */
export class EncodeError extends CeleryError {
  override name = "EncodeError";
}

/** Bytes from the broker or the backend are not what they claim to be. */
export class DecodeError extends CeleryError {
  override name = "DecodeError";
}

/** A wait ended before the awaited thing happened. */
export class TimeoutError extends CeleryError {
  override name = "TimeoutError";
}

/** The text of anything that was thrown. */
export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && error.message === "") return error.errors.map(messageOf).join("; ");
  return error instanceof Error ? error.message : String(error);
}
