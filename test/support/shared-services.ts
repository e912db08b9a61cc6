import { inject } from "vitest";

/** The URL of an empty database on the run's shared Redis. To crash or configure a server, start one of your own. */
export const newRedisUrl = () => ask("redis");

/** The URL of an empty virtual host on the run's shared RabbitMQ. */
export const newRabbitMqUrl = () => ask("rabbitmq");

/** Runs rabbitmqctl on the shared RabbitMQ, in the virtual host of `url`. */
export const rabbitmqctl = (url: string, ...args: string[]) =>
  ask("rabbitmqctl", ["--vhost", new URL(url).pathname.slice(1), ...args]);

async function ask(route: string, args: string[] = []): Promise<string> {
  const query = new URLSearchParams(args.map((arg): [string, string] => ["arg", arg]));
  const response = await fetch(`${inject("sharedServices")}/${route}?${query}`);
  if (!response.ok) throw new Error(await response.text());
  return response.text();
}
