// Importing this starts both shared servers. A file that needs only Redis uses newRedisUrl from shared-services.ts.
import { newRabbitMqUrl, newRedisUrl } from "./shared-services.ts";

export interface TestBroker {
  name: "redis" | "rabbitmq";
  /** A database or virtual host that no other test file uses, so commands and events stay within the file. */
  url: string;
  /** A Redis database for results. */
  backendUrl: string;
  /** Both, as CELERY_BROKER_URL and CELERY_RESULT_BACKEND. */
  env: Record<string, string>;
  /** The same servers with another empty database or virtual host. */
  isolated(): Promise<TestBroker>;
}

async function open(name: TestBroker["name"]): Promise<TestBroker> {
  const backendUrl = await newRedisUrl();
  const url = name === "redis" ? backendUrl : await newRabbitMqUrl();
  const env = { CELERY_BROKER_URL: url, CELERY_RESULT_BACKEND: backendUrl };
  return { name, url, backendUrl, env, isolated: () => open(name) };
}

const names = (process.env.TEST_BROKERS?.split(",") ?? ["redis", "rabbitmq"]) as TestBroker["name"][];

/** For `describe.each(brokers)("on $name", (broker) => ...)`. TEST_BROKERS=redis narrows it for a quick run. */
export const brokers: TestBroker[] = await Promise.all(names.map(open));
