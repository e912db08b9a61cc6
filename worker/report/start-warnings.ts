import type { WorkerParts } from "../parts.ts";

const DEFAULT_CONSUMER_TIMEOUT_MS = 30 * 60_000;

/** Says at start what these settings will not do. */
export function warnAtStart({ gate, client, profiles, log }: WorkerParts): void {
  const { signing } = client.settings;
  if (gate.mode === "disabled") {
    log.warn("running unsigned: anyone who can write to the broker can run tasks; set CELERY_POOL_TRUSTED_KEYS");
  } else if (signing.key === undefined) {
    log.warn(
      "no signing key: retries, callbacks, next steps and tasks sent by tasks go out unsigned, and an enforcing worker will quarantine them; set CELERY_POOL_SIGNING_KEY",
    );
  }
  const tasks = [...profiles.values()]
    .filter((task) => task.acksLate && (task.timeLimitMs ?? task.softTimeLimitMs ?? 0) > DEFAULT_CONSUMER_TIMEOUT_MS)
    .map(({ name }) => name);
  if (client.broker.kind !== "amqp" || tasks.length === 0) return;
  log.warn(
    { tasks },
    "a time limit is over RabbitMQ's default consumer_timeout of 30 minutes, after which the task is delivered again; raise consumer_timeout on the broker",
  );
}
