import { type Channel, type ChannelModel, type ConfirmChannel, connect } from "amqplib";
import { waitAtMost } from "../../connection/deadline.ts";
import { Link } from "../../connection/link.ts";
import type { ConnectionContext } from "../../connection/options.ts";
import { type Endpoint, socketOptions, type Target } from "../../connection/target.ts";
import { ConfigError, messageOf } from "../../errors.ts";
import { Errands } from "./errands.ts";

const HEARTBEAT_SECONDS = 10;
const CONNECT_TIMEOUT_MS = 5000;
const CLOSE_TIMEOUT_MS = 2000;

/** One open connection to RabbitMQ. */
export class Session {
  readonly errands = new Errands(() => this.channel());
  /** Ends the connection, so that its link makes another. */
  readonly drop: (cause: unknown) => void;
  /** Why RabbitMQ has stopped reading from this connection, such as "low on memory". */
  blocked: string | undefined;
  ended = false;

  readonly #model: ChannelModel;

  constructor(model: ChannelModel, lost: (cause: unknown) => void) {
    this.#model = model;
    this.drop = (cause) => {
      this.ended = true;
      lost(cause);
    };
    model.on("error", this.drop);
    model.on("close", (error) => this.drop(error ?? new Error("the connection was closed")));
    model.on("blocked", (reason) => {
      this.blocked = reason;
    });
    model.on("unblocked", () => {
      this.blocked = undefined;
    });
  }

  // An error also rejects the call that caused it, and without a listener it would end the process.
  async channel(): Promise<Channel> {
    return (await this.#model.createChannel()).on("error", () => {});
  }

  async confirmChannel(): Promise<ConfirmChannel> {
    return (await this.#model.createConfirmChannel()).on("error", () => {});
  }

  /** Runs `job` on a channel of its own. Closing that channel returns whatever the job left unacknowledged. */
  async borrow<T>(job: (channel: ConfirmChannel) => Promise<T>): Promise<T> {
    const channel = await this.confirmChannel();
    try {
      return await job(channel);
    } finally {
      await closeChannel(channel);
    }
  }

  close(): Promise<void> {
    return waitAtMost(this.#model.close(), CLOSE_TIMEOUT_MS);
  }
}

/** Never fails: a channel that cannot be closed has ended with its connection. */
export function closeChannel(channel: Channel): Promise<void> {
  return waitAtMost(channel.close(), CLOSE_TIMEOUT_MS);
}

export interface Dialling {
  target: Target;
  context: ConnectionContext;
  /** For errors and logs, as in "the broker". */
  purpose: string;
}

/** A reconnecting link. RabbitMQ shows `name` in its list of connections. */
export function sessionLink({ target, context, purpose }: Dialling, name: string): Link<Session> {
  return new Link({
    target,
    purpose,
    log: context.log,
    open: async (endpoint, lost, signal) => {
      const model = await dial(endpoint, context, name, signal);
      const session = new Session(model, lost);
      if (context.untrusted) limitMessages(model, context.untrusted.maxReplyBytes);
      model.on("blocked", (reason) => context.log?.warn({ reason }, "RabbitMQ has blocked publishing"));
      model.on("unblocked", () => context.log?.info({}, "RabbitMQ accepts messages again"));
      return session;
    },
    close: (session) => session.close(),
  });
}

async function dial(
  endpoint: Endpoint,
  context: ConnectionContext,
  name: string,
  signal: AbortSignal,
): Promise<ChannelModel> {
  const address = {
    protocol: endpoint.tls ? "amqps" : "amqp",
    hostname: endpoint.host,
    port: endpoint.port,
    username: endpoint.username ?? "guest",
    password: endpoint.password ?? "guest",
    // amqplib unescapes it.
    vhost: encodeURIComponent(endpoint.vhost),
    heartbeat: endpoint.heartbeat ?? HEARTBEAT_SECONDS,
    maxFrameSize: 1024 * 1024,
  };
  const socket = {
    ...socketOptions(endpoint, context),
    // amqplib only half-closes a dead socket. The signal destroys it.
    signal,
    noDelay: true,
    timeout: CONNECT_TIMEOUT_MS,
    clientProperties: { connection_name: `celery-pool ${name}` },
  };
  try {
    return await connect(address, socket);
  } catch (error) {
    throw explained(error);
  }
}

function explained(error: unknown): unknown {
  const text = messageOf(error);
  if (text.includes("403 (ACCESS-REFUSED)")) {
    return new ConfigError("RabbitMQ refused the user name or password; check them in the URL");
  }
  if (text.startsWith("Expected ConnectionOpenOk")) {
    return new ConfigError("RabbitMQ has no such virtual host, or the user may not use it; check the URL's path");
  }
  if (/certificate|altnames/i.test(text)) {
    return new ConfigError(`TLS failed (${text.trim()}); check the CA, the host name and the client certificate`);
  }
  return error;
}

/** amqplib buffers a body of any size and has no setting against it, so this looks at the size that is announced. */
function limitMessages(model: ChannelModel, maxBytes: number): void {
  const connection = model.connection as unknown as { accept(frame: { size?: number }): void };
  const accept = connection.accept.bind(connection);
  connection.accept = (frame) => {
    if ((frame.size ?? 0) > maxBytes) throw new Error(`a message is over the limit of ${maxBytes} bytes`);
    accept(frame);
  };
}
