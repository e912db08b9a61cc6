import { isDeepStrictEqual } from "node:util";
import { Registry } from "../tasks/registry.ts";
import { Client } from "./client.ts";
import { Connections } from "./connections.ts";
import { type FlatOptions, flatten, optionsFromEnvironment } from "./environment.ts";
import type { CeleryOptions } from "./options.ts";
import { type AppSettings, resolveSettings } from "./settings.ts";

/** The key under which an app shows its state to the worker, which may be another copy of this package. */
export const APP_STATE = Symbol.for("celery-pool.app-state");

/** What stands behind a `Celery`: its tasks, its settings and its connections. */
export class AppState {
  readonly registry = new Registry();
  readonly #inCode: FlatOptions;
  #imposed: AppSettings | undefined;
  #client: Client | undefined;

  constructor(options: CeleryOptions) {
    this.#inCode = flatten(options);
    // A mistake in code is reported where it was written. The environment is read later, when dotenv has run.
    resolveSettings(this.#inCode);
  }

  /** Code beats environment, unless a worker has imposed its own order. */
  get client(): Client {
    this.#client ??= new Client(
      new Connections(this.#imposed ?? resolveSettings({ ...optionsFromEnvironment(), ...this.#inCode })),
      (task) => this.registry.tasks.get(task)?.profile.callDefaults,
    );
    return this.#client;
  }

  /** For the app that a worker runs: flag beats environment beats code. Names each option of the code's that lost. */
  impose(flags: FlatOptions): { settings: AppSettings; overridden: { option: string; by: string }[] } {
    const outside = { ...optionsFromEnvironment(), ...flags };
    this.#imposed = resolveSettings({ ...this.#inCode, ...outside });
    void this.disconnect();
    const overridden = Object.keys(outside)
      .filter((option) => option in this.#inCode && !isDeepStrictEqual(outside[option], this.#inCode[option]))
      .map((option) => ({ option, by: option in flags ? "a flag" : "the environment" }));
    return { settings: this.#imposed, overridden };
  }

  async disconnect(): Promise<void> {
    const client = this.#client;
    this.#client = undefined;
    await client?.connections.close();
  }
}
