import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import type { TestProject } from "vitest/node";
import { type RabbitMqServer, startRabbitMq } from "../../scripts/services/rabbitmq.ts";
import { type RedisServer, startRedis } from "../../scripts/services/redis.ts";
import { ensureBuild } from "../../scripts/setup/build.ts";

declare module "vitest" {
  interface ProvidedContext {
    sharedServices: string;
  }
}

/** Hands out Redis databases and RabbitMQ virtual hosts. Each server starts when a test file first asks for it. */
export default async function setUp(project: TestProject) {
  ensureBuild();
  project.onTestsRerun(ensureBuild);

  let redis: Promise<RedisServer> | undefined;
  let rabbitmq: Promise<RabbitMqServer> | undefined;
  let databases = 0;
  let vhosts = 0;
  const vhostBatches: Promise<string[]>[] = [];

  async function newDatabase() {
    redis ??= startRedis({ config: ["databases 2048"] });
    return (await redis).url.replace(/0$/, String(++databases));
  }

  async function newVhost() {
    rabbitmq ??= startRabbitMq();
    const index = vhosts++;
    const batch = Math.floor(index / 4);
    vhostBatches[batch] ??= rabbitmq.then((server) => server.addVhosts([0, 1, 2, 3].map((n) => `test-${batch}-${n}`)));
    return (await vhostBatches[batch])[index % 4];
  }

  async function rabbitmqctl(args: string[]) {
    rabbitmq ??= startRabbitMq();
    return (await rabbitmq).ctl(...args);
  }

  const routes = { "/redis": newDatabase, "/rabbitmq": newVhost, "/rabbitmqctl": rabbitmqctl };
  const server = createServer(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url ?? "", "http://127.0.0.1");
    try {
      response.end(await routes[pathname as keyof typeof routes](searchParams.getAll("arg")));
    } catch (error) {
      response.writeHead(500).end(String(error));
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  project.provide("sharedServices", `http://127.0.0.1:${(server.address() as AddressInfo).port}`);

  return async () => {
    server.close().closeAllConnections();
    await Promise.allSettled([redis, rabbitmq].map(async (service) => (await service)?.stop()));
  };
}
