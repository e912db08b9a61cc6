import { type Command, InvalidArgumentError, Option } from "commander";
import { ConfigError } from "../celery/errors.ts";

/** The flags that say where the broker and the backend are. Each overrides its variable. */
export interface ConnectionFlags {
  broker?: string;
  resultBackend?: string;
}

export function withBroker(command: Command): Command {
  return command.option("-b, --broker <url>", "the broker (default: CELERY_BROKER_URL)");
}

export function withBrokerAndBackend(command: Command): Command {
  return withBroker(command).option("--result-backend <url>", "the result backend (default: CELERY_RESULT_BACKEND)");
}

export function example(...lines: string[]): string {
  return `\nExample${lines.length > 1 ? "s" : ""}:\n${lines.map((line) => `  celery-pool ${line}`).join("\n")}`;
}

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text.trim()) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  };
}

const port = wholeNumber(0, 65_535);

export function metricsPortOption(): Option {
  const help = "serve /metrics, /healthz and /readyz (default: CELERY_POOL_METRICS_PORT)";
  return new Option("--metrics-port <port>", help).argParser(port);
}

export function metricsPortFromEnvironment(): number | undefined {
  const text = process.env.CELERY_POOL_METRICS_PORT?.trim();
  // Kubernetes sets the same name to an address when there is a Service called celery-pool-metrics.
  if (!text || text.startsWith("tcp://")) return undefined;
  try {
    return port(text);
  } catch {
    throw new ConfigError("CELERY_POOL_METRICS_PORT must be a whole number from 0 to 65535");
  }
}

/** For a flag that takes names joined by commas, and may be given again. */
export function nameList(text: string, earlier: string[] = []): string[] {
  const names = text.split(",").map((name) => name.trim());
  const given = names.filter((name) => name !== "");
  // RabbitMQ allows 255 bytes, and a queue's delay and quarantine queues add to its name.
  if (given.length > 0 && given.every((name) => Buffer.byteLength(name) <= 200))
    return [...new Set([...earlier, ...given])];
  throw new InvalidArgumentError("Give names of up to 200 bytes, joined by commas.");
}

/** Queues may be named as arguments, with -Q, or both. */
export function queuesNamed(names: string[], flagged: string[] = [], otherwise = ["celery"]): string[] {
  const all = [...new Set([...names.flatMap((name) => name.split(",")).filter(Boolean), ...flagged])];
  return all.length > 0 ? all : otherwise;
}
