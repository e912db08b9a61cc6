import { join } from "node:path";
import { LIVE, rabbitMqUrl, redisUrl } from "../../../scripts/cluster/layout.ts";
import { run } from "../../../scripts/cluster/run.ts";
import { uniqueName } from "../../support/scratch.ts";

export const BROKER_NAMES = ["redis", "rabbitmq"] as const;

/** An empty Redis database or RabbitMQ virtual host, whose URLs work both in pods and in tests. */
export async function newBroker(name: (typeof BROKER_NAMES)[number]) {
  const backendUrl = await newDatabase();
  const url = name === "redis" ? backendUrl : await newVhost();
  return {
    name,
    url,
    backendUrl,
    /** For `startPython` and the command line. */
    env: { CELERY_BROKER_URL: url, CELERY_RESULT_BACKEND: backendUrl },
    /** For the Secret `celery` that the examples name. */
    secret: { "broker-url": url, "result-url": backendUrl },
  };
}

export type ClusterBroker = Awaited<ReturnType<typeof newBroker>>;

export function redisCli(url: string, ...args: string[]): Promise<string> {
  return run(["redis-cli", "--no-auth-warning", "-u", url.replace("//:", "//default:"), ...args]);
}

export function rabbitmqctl(...args: string[]): Promise<string> {
  const env = { HOME: join(LIVE, "rabbitmq"), LANG: "C.UTF-8" };
  return run(["/usr/lib/rabbitmq/bin/rabbitmqctl", "--node", "rabbit@localhost", ...args], { env });
}

async function newDatabase(): Promise<string> {
  const url = redisUrl(1 + (Number(await redisCli(redisUrl(), "incr", "databases-given")) % 1023));
  await redisCli(url, "flushdb");
  return url;
}

async function newVhost(): Promise<string> {
  const vhost = uniqueName("vhost");
  await rabbitmqctl("add_vhost", vhost);
  await rabbitmqctl("set_permissions", "--vhost", vhost, "celery", ".*", ".*", ".*");
  return rabbitMqUrl(vhost);
}
