import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { findProgram, missingPackages, REDIS } from "../setup/system-packages.ts";
import { freePort, isListening } from "./ports.ts";
import { ProcessGroup } from "./process-group.ts";
import { Service, type TlsFiles } from "./service.ts";

export interface RedisOptions {
  /** More arguments for redis-server, such as `["--requirepass", "secret"]` or `["--sentinel"]`. */
  args?: string[];
  /** More lines for its configuration file. */
  config?: string[];
  /** Syncs every write to disk, so that the data survives `kill`. */
  durable?: boolean;
  tls?: TlsFiles;
  port?: number;
}

export async function startRedis(options: RedisOptions = {}): Promise<RedisServer> {
  if (!REDIS.isInstalled()) throw missingPackages([REDIS]);
  const server = new RedisServer(options, options.port ?? (await freePort()), options.tls && (await freePort()));
  await server.start();
  return server;
}

export class RedisServer extends Service {
  readonly url: string = `redis://127.0.0.1:${this.port}/0`;
  readonly tlsUrl: string | undefined = this.tlsPort ? `rediss://localhost:${this.tlsPort}/0` : undefined;
  readonly #args: string[];

  constructor({ args = [], config = [], durable, tls }: RedisOptions, port: number, tlsPort: number | undefined) {
    super("redis", port, tlsPort);
    const lines = ["bind 127.0.0.1", `port ${port}`, 'save ""'];
    if (durable) lines.push("appendonly yes", "appendfsync always");
    if (tls) {
      lines.push(
        `tls-port ${tlsPort}`,
        `tls-ca-cert-file "${tls.ca}"`,
        `tls-cert-file "${tls.cert}"`,
        `tls-key-file "${tls.key}"`,
        `tls-auth-clients ${tls.requireClientCertificate ? "yes" : "no"}`,
      );
    }
    const file = join(this.dir, "redis.conf");
    writeFileSync(file, [...lines, ...config, ""].join("\n"));
    this.#args = [file, ...args];
  }

  protected spawn(): ProcessGroup {
    return new ProcessGroup(findProgram("redis-server") ?? "redis-server", this.#args, { cwd: this.dir });
  }

  protected async isReady(output: string): Promise<boolean> {
    return /ready to accept connections|Sentinel ID is/i.test(output) && isListening(this.port);
  }
}
