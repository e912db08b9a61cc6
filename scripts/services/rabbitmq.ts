import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { findProgram, missingPackages, RABBITMQ } from "../setup/system-packages.ts";
import { freePort, isListening } from "./ports.ts";
import { ProcessGroup } from "./process-group.ts";
import { Service, type TlsFiles } from "./service.ts";

export interface RabbitMqOptions {
  /** More lines for rabbitmq.conf, such as `"consumer_timeout = 5000"`. */
  config?: string[];
  /** The text of advanced.config. */
  advancedConfig?: string;
  plugins?: string[];
  tls?: TlsFiles;
  port?: number;
}

interface Ports {
  amqp: number;
  tls: number | undefined;
  epmd: number;
  distribution: number;
}

const NO_BUSY_WAIT = "+sbwt none +sbwtdcpu none +sbwtdio none";
const LOOPBACK_ONLY = "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}";

export async function startRabbitMq(options: RabbitMqOptions = {}): Promise<RabbitMqServer> {
  if (!RABBITMQ.isInstalled()) throw missingPackages([RABBITMQ]);
  const server = new RabbitMqServer(options, {
    amqp: options.port ?? (await freePort()),
    tls: options.tls && (await freePort()),
    epmd: await freePort(),
    distribution: await freePort(),
  });
  await server.start();
  return server;
}

export class RabbitMqServer extends Service {
  readonly url: string = `amqp://guest:guest@127.0.0.1:${this.port}//`;
  readonly tlsUrl: string | undefined = this.tlsPort ? `amqps://guest:guest@localhost:${this.tlsPort}//` : undefined;
  readonly #env: NodeJS.ProcessEnv;
  #epmd: ProcessGroup | undefined;

  constructor(options: RabbitMqOptions, ports: Ports) {
    super("rabbitmq", ports.amqp, ports.tls);
    const file = (name: string, text: string): string => {
      writeFileSync(join(this.dir, name), text);
      return join(this.dir, name);
    };
    this.#env = {
      PATH: process.env.PATH,
      LANG: "C.UTF-8",
      HOME: this.dir,
      ERL_EPMD_ADDRESS: "127.0.0.1",
      ERL_EPMD_PORT: String(ports.epmd),
      ERL_CRASH_DUMP_SECONDS: "0",
      RABBITMQ_NODENAME: `rabbit-${ports.amqp}@localhost`,
      RABBITMQ_DIST_PORT: String(ports.distribution),
      RABBITMQ_CONF_ENV_FILE: file("rabbitmq-env.conf", ""),
      RABBITMQ_CONFIG_FILE: file("rabbitmq.conf", configuration(options, ports)),
      RABBITMQ_ADVANCED_CONFIG_FILE: file("advanced.config", options.advancedConfig ?? "[]."),
      RABBITMQ_ENABLED_PLUGINS_FILE: file("enabled_plugins", `[${options.plugins?.join(",") ?? ""}].`),
      RABBITMQ_MNESIA_BASE: join(this.dir, "data"),
      RABBITMQ_LOG_BASE: join(this.dir, "log"),
      RABBITMQ_LOGS: "-",
      // With this, the start script becomes the server instead of its parent.
      RABBITMQ_ALLOW_INPUT: "true",
      RABBITMQ_SERVER_ERL_ARGS: `-noinput +P 262144 ${NO_BUSY_WAIT} ${LOOPBACK_ONLY}`,
      RABBITMQ_CTL_ERL_ARGS: `+S 1 ${NO_BUSY_WAIT} ${LOOPBACK_ONLY}`,
    };
  }

  /** Runs rabbitmqctl against this node, and gives what it printed. */
  async ctl(...args: string[]): Promise<string> {
    const options = { env: this.#env, cwd: this.dir, maxBuffer: 64 << 20 };
    return (await promisify(execFile)(tool("rabbitmqctl"), ["--quiet", ...args], options)).stdout;
  }

  /** Makes virtual hosts that `guest` may use, and gives their URLs. Names are letters, digits and dashes. */
  async addVhosts(names: string[]): Promise<string[]> {
    // One call for all, since rabbitmqctl takes a second to start.
    await this.ctl(
      "eval",
      `[begin rabbit_vhost:add(V, <<"guest">>),
          rabbit_auth_backend_internal:set_permissions(<<"guest">>, V, <<".*">>, <<".*">>, <<".*">>, <<"guest">>)
        end || V <- [${names.map((name) => `<<"${name}">>`).join(",")}]].`,
    );
    return names.map((name) => `${this.url.slice(0, -1)}${name}`);
  }

  override async start(): Promise<void> {
    // Left to itself, Erlang starts a port mapper that stays behind as a daemon.
    if (!this.#epmd) {
      this.#epmd = new ProcessGroup(findProgram("epmd", ...BREW_EPMD) ?? "epmd", [], { env: this.#env });
      await this.#epmd.until("its port to open", () => isListening(Number(this.#env.ERL_EPMD_PORT)));
    }
    await super.start();
  }

  override async stop(): Promise<void> {
    await super.stop();
    await this.#epmd?.kill();
  }

  protected spawn(): ProcessGroup {
    return new ProcessGroup(tool("rabbitmq-server"), [], { env: this.#env, cwd: this.dir });
  }

  protected isReady(output: string): boolean {
    return output.includes("Server startup complete");
  }
}

const BREW_EPMD = ["/opt/homebrew/opt/erlang/bin/epmd", "/usr/local/opt/erlang/bin/epmd"];

// Debian's wrappers on the PATH demand root and switch to the system's own node.
function tool(name: string): string {
  const first = findProgram(name) ?? name;
  return (/^(\/usr)?\/sbin\//.test(first) && findProgram(`/usr/lib/rabbitmq/bin/${name}`)) || first;
}

function configuration({ config = [], tls }: RabbitMqOptions, ports: Ports): string {
  const lines = [`listeners.tcp.1 = 127.0.0.1:${ports.amqp}`];
  // RabbitMQ 3's default. That of 4 is below our own limit, which tests go past.
  if (!config.some((line) => line.startsWith("max_message_size"))) lines.push(`max_message_size = ${128 << 20}`);
  if (tls) {
    lines.push(
      `listeners.ssl.1 = 127.0.0.1:${ports.tls}`,
      `ssl_options.cacertfile = ${tls.ca}`,
      `ssl_options.certfile = ${tls.cert}`,
      `ssl_options.keyfile = ${tls.key}`,
      `ssl_options.verify = ${tls.requireClientCertificate ? "verify_peer" : "verify_none"}`,
      `ssl_options.fail_if_no_peer_cert = ${tls.requireClientCertificate ?? false}`,
    );
  }
  return [...lines, ...config, ""].join("\n");
}
