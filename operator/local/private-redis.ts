import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { CeleryError, ConfigError } from "../../celery/errors.ts";
import { Child } from "./child.ts";

export interface PrivateRedis {
  url: string;
  stop(): Promise<unknown>;
}

const PROGRAMS = ["redis-server", "valkey-server"];
const START_MS = 30_000;
const STOP_MS = 5000;
const ATTEMPTS = 3;

/** A Redis on a free loopback port, which stores nothing on disk. */
export async function startPrivateRedis(cwd: string): Promise<PrivateRedis> {
  for (const program of PROGRAMS) {
    // Another process may take the port between our look and the server's start.
    for (let attempt = 1; ; attempt++) {
      const port = await unusedPort();
      const ready = new EventTarget();
      let lastLine = "";
      const args = ["--bind", "127.0.0.1", "--port", String(port), "--save", "", "--appendonly", "no"];
      const server = new Child(program, args, {
        cwd,
        onLine(line) {
          lastLine = line;
          if (/ready to accept connections/i.test(line)) ready.dispatchEvent(new Event("ready"));
        },
      });
      const late = setTimeout(() => server.signal("SIGKILL"), START_MS);
      const ending = await Promise.race([server.ended, once(ready, "ready").then(() => undefined)]);
      clearTimeout(late);
      if (ending === undefined) return { url: `redis://127.0.0.1:${port}/0`, stop: () => server.stop(STOP_MS) };
      if (ending.error?.code === "ENOENT") break;
      if (attempt === ATTEMPTS) {
        const cause = ending.error?.message ?? lastLine;
        throw new CeleryError(`${program} did not start (${cause}); set CELERY_BROKER_URL to a broker of your own`);
      }
    }
  }
  throw new ConfigError(
    "No broker or result backend is given, and redis-server is not installed; set CELERY_BROKER_URL and CELERY_RESULT_BACKEND, or run `apt install redis-server` or `brew install redis`",
  );
}

async function unusedPort(): Promise<number> {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), "close");
  return port;
}
