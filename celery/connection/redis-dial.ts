import { connect, type NetConnectOpts, type Socket } from "node:net";
import { Redis, type RedisOptions } from "ioredis";
import { ConfigError, ConnectionError, messageOf } from "../errors.ts";
import type { ConnectionContext } from "./options.ts";
import { type Endpoint, socketOptions } from "./target.ts";

const CONNECT_TIMEOUT_MS = 5000;
/** A reply is overdue after this many seconds of silence, and an idle connection is pinged as often. */
const PATIENCE_SECONDS = 5;
const MAX_PATIENCE_SECONDS = 60;

// The link replaces a connection that ends, so the driver must neither retry nor queue by itself.
const DRIVER_OPTIONS = {
  protocol: 2,
  lazyConnect: true,
  enableOfflineQueue: false,
  enableReadyCheck: false,
  retryStrategy: null,
  disableClientInfo: true,
  maintNotifications: "disabled",
} satisfies RedisOptions;

/**
 * One logged-in connection to one server. Once it has been given out, `lost` is called if it ends, falls silent or
 * turns out to lead to a replica. `signal` cuts it.
 */
export async function dialRedis(
  endpoint: Endpoint,
  context: ConnectionContext,
  lost: (cause: unknown) => void,
  signal: AbortSignal,
): Promise<Redis> {
  const socket = await openSocket(endpoint, context, signal);
  let cause: unknown;
  let givenOut = false;
  const end = (why: unknown): void => {
    cause ??= why;
    socket.destroy();
    if (givenOut) lost(cause);
  };
  const redis = new Redis({
    ...DRIVER_OPTIONS,
    Connector: connectorFor(socket),
    reconnectOnError: (error) => {
      if (/^(READONLY|UNBLOCKED|LOADING|MASTERDOWN)|-READONLY/.test(error.message)) end(error);
      return false;
    },
  });
  redis.on("error", end);
  socket.on("error", end).on("close", () => end(new ConnectionError("the server closed the connection")));
  try {
    await redis.connect();
    watchSilence(redis, socket, end);
    if (context.untrusted) limitReplies(redis, socket, context.untrusted.maxReplyBytes, end);
    await logIn(redis, endpoint);
  } catch (error) {
    end(error);
    throw explain(cause, endpoint);
  }
  givenOut = true;
  return redis;
}

async function openSocket(endpoint: Endpoint, context: ConnectionContext, signal: AbortSignal): Promise<Socket> {
  const options = socketOptions(endpoint, context);
  const tls = endpoint.tls && (await import("node:tls"));
  signal.throwIfAborted();
  const socket = tls ? tls.connect(options) : connect(options as NetConnectOpts);
  const cut = (): void => void socket.destroy(new ConnectionError("the connection was given up"));
  signal.addEventListener("abort", cut);
  socket.once("close", () => signal.removeEventListener("abort", cut));
  const timer = setTimeout(() => socket.destroy(new ConnectionError("no answer in time")), CONNECT_TIMEOUT_MS);
  try {
    await new Promise((resolve, reject) => socket.on("error", reject).once(tls ? "secureConnect" : "connect", resolve));
    return socket;
  } catch (error) {
    throw explain(error, endpoint);
  } finally {
    clearTimeout(timer);
  }
}

function connectorFor(socket: Socket): RedisOptions["Connector"] {
  class OpenSocket {
    check = (): boolean => true;
    connect = async (): Promise<Socket> => socket;
    disconnect = (): void => void socket.destroy();
  }
  return OpenSocket as unknown as RedisOptions["Connector"];
}

async function logIn(redis: Redis, { username, password, db }: Endpoint): Promise<void> {
  const credentials = username === undefined ? [password ?? ""] : [username, password ?? ""];
  await Promise.all([
    (password ?? username) !== undefined &&
      redis.call("auth", credentials).catch((error: unknown) => {
        if (!messageOf(error).includes("without any password configured")) throw error;
      }),
    db !== 0 && redis.select(db),
    // Fails while the server loads its data, and when it wants a password.
    redis.ping(),
  ]);
}

/** Keeps only the text, without the password: a server may quote the command that it refuses. */
function explain(error: unknown, { password, tls }: Endpoint): Error {
  if (error instanceof ConfigError) return error;
  const raw = messageOf(error).trim();
  const text = (password ? raw.replaceAll(password, "…") : raw).replace(/, with args.*/s, "").slice(0, 300);
  if (/^(WRONGPASS|NOAUTH|ERR invalid password)/.test(raw)) {
    return new ConfigError("it refused the user name or password; check them, and percent-encode them in a URL");
  }
  if (/^(NOPERM|DENIED|ERR DB index|ERR SELECT)/.test(raw)) return new ConfigError(text);
  if (tls && /certificate|altnames/i.test(raw)) {
    return new ConfigError(`TLS failed (${text}); check the CA, the host name and the client certificate`);
  }
  return new ConnectionError(text);
}

// Counts ticks and not time, so that a process that was itself stalled does not blame the server.
function watchSilence(redis: Redis, socket: Socket, end: (cause: Error) => void): void {
  let read = socket.bytesRead;
  let idle = 0;
  let waited = 0;
  const timer = setInterval(() => {
    if (socket.destroyed) return clearInterval(timer);
    if (socket.bytesRead !== read) {
      read = socket.bytesRead;
      idle = waited = 0;
    } else if (redis.commandQueue.length > 0) {
      // A large command gets a second more for each megabyte that has yet to leave.
      const patience = Math.min(MAX_PATIENCE_SECONDS, PATIENCE_SECONDS + (socket.writableLength >> 20));
      if (++waited >= patience) end(new ConnectionError(`no reply for ${waited} s`));
    } else if (++idle >= PATIENCE_SECONDS) {
      redis.ping().catch(() => {});
    }
  }, 1000).unref();
  socket.once("close", () => clearInterval(timer));
}

function limitReplies(redis: Redis, socket: Socket, limit: number, end: (cause: Error) => void): void {
  let size = 0;
  let awaited: unknown;
  const restart = (): void => {
    size = 0;
  };
  redis.on("messageBuffer", restart).on("pmessageBuffer", restart);
  // In front of the driver's own listener, to see which command these bytes answer.
  socket.prependListener("data", (chunk: Buffer) => {
    const oldest = redis.commandQueue.peekFront();
    if (oldest !== awaited) restart();
    awaited = oldest;
    size += chunk.length;
    if (size > limit) end(new ConnectionError(`a reply grew past the limit of ${limit} bytes`));
  });
}
