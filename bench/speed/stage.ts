import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import module from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Channel, type ChannelModel, connect } from "amqplib";
import { Redis } from "ioredis";
import { type KeyPairFiles, writeKeyPair } from "../../celery/signing/keygen.ts";
import { ProcessGroup } from "../../scripts/services/process-group.ts";
import { type RabbitMqServer, startRabbitMq } from "../../scripts/services/rabbitmq.ts";
import { type RedisServer, startRedis } from "../../scripts/services/redis.ts";
import { ROOT } from "../../scripts/setup/paths.ts";
import { pythonVariables } from "../../scripts/setup/python.ts";

export const PROGRAMS = join(import.meta.dirname, "programs");
export const QUEUE = "bench";

/** What a program is connected to. */
export interface Wiring {
  broker: "redis" | "amqp";
  results: boolean;
  signed: boolean;
}

/** The servers, keys and folder that every contender shares. */
export class Stage {
  readonly dir = mkdtempSync(join(tmpdir(), "celery-pool-bench-"));
  readonly keys: KeyPairFiles = writeKeyPair("bench", this.dir);
  /** Our task module, built to JavaScript in a project that has the package installed. */
  readonly module = join(this.dir, "tasks.mjs");
  /** The broker is database 0, and results have database 1 to themselves. */
  readonly redis: Redis;
  readonly results: Redis;
  readonly #redisServer: RedisServer;
  #rabbit: Promise<{ server: RabbitMqServer; connection: ChannelModel; channel: Channel }> | undefined;

  static async open(): Promise<Stage> {
    return new Stage(await startRedis());
  }

  private constructor(redis: RedisServer) {
    this.#redisServer = redis;
    this.redis = new Redis(redis.url);
    this.results = new Redis(this.#backendUrl);
    const { stripTypeScriptTypes } = module as unknown as { stripTypeScriptTypes(code: string): string };
    writeFileSync(this.module, stripTypeScriptTypes(readFileSync(join(PROGRAMS, "tasks.ts"), "utf8")));
    mkdirSync(join(this.dir, "node_modules"));
    symlinkSync(ROOT, join(this.dir, "node_modules/celery-pool"));
  }

  get #backendUrl(): string {
    return this.#redisServer.url.replace(/0$/, "1");
  }

  /** Started when it is first needed. */
  rabbit(): Promise<{ server: RabbitMqServer; connection: ChannelModel; channel: Channel }> {
    this.#rabbit ??= startRabbitMq().then(async (server) => {
      const connection = await connect(server.url.replace(/\/+$/, ""));
      return { server, connection, channel: await connection.createChannel() };
    });
    return this.#rabbit;
  }

  async brokerUrl(broker: Wiring["broker"]): Promise<string> {
    return broker === "redis" ? this.#redisServer.url : (await this.rabbit()).server.url;
  }

  async clear(): Promise<void> {
    await this.redis.flushall();
    const channel = (await this.#rabbit)?.channel;
    await channel?.deleteQueue(QUEUE);
  }

  /** Gives `use` a running program, and kills it afterwards. */
  async withProgram<T>(command: string[], wiring: Wiring, use: (program: ProcessGroup) => Promise<T>): Promise<T> {
    const env = {
      PATH: process.env.PATH,
      C_FORCE_ROOT: "1",
      ...pythonVariables(PROGRAMS),
      CELERY_BROKER_URL: await this.brokerUrl(wiring.broker),
      ...(wiring.results && { CELERY_RESULT_BACKEND: this.#backendUrl }),
      ...(wiring.signed && {
        CELERY_POOL_SIGNING_KEY: this.keys.privatePath,
        CELERY_POOL_TRUSTED_KEYS: this.keys.publicPath,
      }),
    };
    const program = new ProcessGroup(command[0] as string, command.slice(1), { env, cwd: this.dir });
    try {
      return await use(program);
    } finally {
      await program.kill();
    }
  }

  /** Runs a program to its end, and gives the seconds that it reports, if it does. */
  runToEnd(command: string[], wiring: Wiring): Promise<number> {
    return this.withProgram(command, wiring, async (program) => {
      if ((await program.exited).code !== 0) throw new Error(`${command.join(" ")} failed:\n${program.output}`);
      return Number(/^seconds (.*)$/m.exec(program.output)?.[1]);
    });
  }

  async close(): Promise<void> {
    this.redis.disconnect();
    this.results.disconnect();
    const rabbit = await this.#rabbit;
    await rabbit?.connection.close();
    await Promise.all([this.#redisServer.stop(), rabbit?.server.stop()]);
    rmSync(this.dir, { recursive: true, force: true });
  }
}
