import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { ProcessGroup } from "./process-group.ts";

/** Paths of PEM files for a TLS listener, which opens beside the plain one. */
export interface TlsFiles {
  ca: string;
  cert: string;
  key: string;
  requireClientCertificate?: boolean;
}

/** A private server on loopback, with its data in a temporary folder. */
export abstract class Service {
  readonly port: number;
  readonly tlsPort: number | undefined;
  readonly dir: string;
  #process: ProcessGroup | undefined;

  constructor(name: string, port: number, tlsPort: number | undefined) {
    this.port = port;
    this.tlsPort = tlsPort;
    this.dir = mkdtempSync(join(tmpdir(), `celery-pool-${name}-`));
  }

  protected abstract spawn(): ProcessGroup;
  protected abstract isReady(output: string): boolean | Promise<boolean>;

  /** For its pid and output, or to freeze it with `signalAll("SIGSTOP")`. */
  get process(): ProcessGroup {
    if (!this.#process) throw new Error("The server was never started");
    return this.#process;
  }

  /** Starts it, on the same ports and data as before. */
  async start(): Promise<void> {
    const started = this.spawn();
    this.#process = started;
    try {
      await started.until("the server to be ready", () => this.isReady(started.output), 180_000);
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  /** A crash: SIGKILL, keeping the data. */
  async kill(): Promise<void> {
    await this.#process?.kill();
  }

  /** A clean shutdown, keeping the data. */
  async shutDown(): Promise<void> {
    await this.#process?.stop();
  }

  /** A crash, unless it is down already, and a start. */
  async restart(): Promise<void> {
    await this.kill();
    await this.start();
  }

  /** Ends it for good and deletes its data. */
  async stop(): Promise<void> {
    await this.kill();
    rmSync(this.dir, { recursive: true, force: true, maxRetries: 5 });
  }
}
