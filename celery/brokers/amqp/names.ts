import { ConfigError } from "../../errors.ts";

/** AMQP allows 255 bytes, and the longest suffix below takes 19. */
const MAX_QUEUE_NAME_BYTES = 230;

/** Due, returned and redelivered messages, which are served before the work queue. */
export const resumeQueue = (queue: string): string => `${queue}.resume`;
export const quarantineQueue = (queue: string): string => `${queue}.quarantine`;
/** The exchange through which messages are parked. */
export const delayExchange = (queue: string): string => `${queue}.delay`;
export const delayQueue = (queue: string, stage: string): string => `${queue}.delay.${stage}`;
/** Gains an empty message whenever a delay or quarantine queue is made, so that readers need not search for them. */
export const indexQueue = (queue: string): string => `${queue}.index`;

export function checkQueueName(queue: string): void {
  const bytes = Buffer.byteLength(queue);
  if (bytes === 0 || bytes > MAX_QUEUE_NAME_BYTES) {
    throw new ConfigError(
      `A queue's name on RabbitMQ must be 1 to ${MAX_QUEUE_NAME_BYTES} bytes long; rename the queue`,
    );
  }
}

export function checkShortText(text: string | undefined, what: string): void {
  if (text !== undefined && text.length > 85 && Buffer.byteLength(text) > 255) {
    throw new ConfigError(`${what} is over RabbitMQ's limit of 255 bytes; shorten it`);
  }
}
