import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

export interface TcpProxy {
  readonly port: number;
  readonly url: string;
  /** How many connections it has let in. */
  readonly accepted: number;
  /** Drops the open connections. New ones still work. */
  cut(): void;
  /** Drops the open connections and refuses new ones, until `restore`. */
  refuse(): void;
  /** Stops passing bytes and tells neither side, until `restore`. With `onlyOpen`, new connections work. */
  freeze(options?: { onlyOpen?: boolean }): void;
  restore(): void;
  close(): void;
}

/** A TCP proxy in front of the loopback server at `targetUrl`. Its `url` is the same but for the port. */
export async function openProxy(targetUrl: string): Promise<TcpProxy> {
  const { port: targetPort } = new URL(targetUrl);
  const links = new Set<{ sockets: Socket[]; frozen: boolean }>();
  let newConnections: "pass" | "refuse" | "freeze" = "pass";
  let accepted = 0;

  const server = createServer({ noDelay: true }, (client) => {
    if (newConnections === "refuse") return void client.resetAndDestroy();
    accepted++;
    const upstream = connect({ port: Number(targetPort), host: "127.0.0.1", noDelay: true });
    const link = { sockets: [client, upstream], frozen: newConnections === "freeze" };
    links.add(link);
    for (const [from, to] of [link.sockets, link.sockets.toReversed()] as [Socket, Socket][]) {
      from.on("data", (bytes) => to.write(bytes));
      from.on("error", () => {});
      from.on("close", () => {
        if (link.frozen) return;
        to.end();
        if (to.destroyed) links.delete(link);
      });
      if (link.frozen) from.pause();
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;

  const proxy: TcpProxy = {
    port,
    url: targetUrl.replace(new RegExp(`:${targetPort}(?=[/?]|$)`), `:${port}`),
    get accepted() {
      return accepted;
    },
    cut() {
      for (const link of links) for (const socket of link.sockets) socket.destroy();
      links.clear();
    },
    refuse() {
      newConnections = "refuse";
      proxy.cut();
    },
    freeze({ onlyOpen = false } = {}) {
      if (!onlyOpen) newConnections = "freeze";
      for (const link of links) {
        link.frozen = true;
        for (const socket of link.sockets) socket.pause();
      }
    },
    restore() {
      newConnections = "pass";
      for (const link of links) {
        link.frozen = false;
        const broken = link.sockets.some((socket) => socket.destroyed);
        for (const socket of link.sockets) broken ? socket.destroy() : socket.resume();
      }
    },
    close() {
      proxy.refuse();
      server.close();
    },
  };
  return proxy;
}
