import type { Server, ServerResponse } from "node:http";
import { createRequire } from "node:module";
import { ConfigError, messageOf } from "../errors.ts";

// An import would read every export, and so load Node's whole fetch client for its WebSocket.
const { createServer }: typeof import("node:http") = createRequire(import.meta.url)("node:http");

export interface MonitoringOptions {
  /** 0 picks a free one. */
  port: number;
  metrics(): Promise<string>;
  healthy(): boolean;
  ready(): boolean;
}

export interface MonitoringServer {
  port: number;
  close(): Promise<void>;
}

/** Serves `/metrics`, `/healthz` and `/readyz` on every interface. */
export async function serveMetrics(options: MonitoringOptions): Promise<MonitoringServer> {
  const server = createServer({ requestTimeout: 10_000, headersTimeout: 10_000 }, (request, response) => {
    const path = request.url?.split("?")[0];
    if (path === "/healthz") return probe(response, options.healthy());
    if (path === "/readyz") return probe(response, options.ready());
    if (path !== "/metrics") return reply(response, 404, "Try /metrics, /healthz or /readyz\n");
    options.metrics().then(
      (text) => reply(response, 200, text),
      (error) => reply(response, 500, `${messageOf(error)}\n`),
    );
  });
  server.maxConnections = 256;
  await listen(server, options.port);
  return {
    port: (server.address() as { port: number }).port,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}

function listen(server: Server, port: number): Promise<void> {
  return new Promise((resolve, reject) => {
    server.on("error", (error: NodeJS.ErrnoException) => {
      const cause = error.code === "EADDRINUSE" ? "it is in use" : error.message;
      reject(new ConfigError(`Cannot serve metrics on port ${port}: ${cause}; choose another with --metrics-port`));
    });
    server.listen(port, resolve);
  });
}

function probe(response: ServerResponse, good: boolean): void {
  reply(response, good ? 200 : 503, good ? "ok\n" : "not ok\n");
}

function reply(response: ServerResponse, status: number, text: string): void {
  response.writeHead(status, { "content-type": "text/plain; version=0.0.4; charset=utf-8" }).end(text);
}
