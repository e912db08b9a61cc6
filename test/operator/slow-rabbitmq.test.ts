import { expect, test } from "vitest";
import { LoadReader } from "../../celery/brokers/amqp/load.ts";

test("asking a slow RabbitMQ again adds no requests to those that wait", async () => {
  const waiting: ((reply: object | undefined) => void)[] = [];
  const errands = { look: () => new Promise((resolve) => waiting.push(resolve)) };
  const reader = new LoadReader();
  const readings = [1, 2, 3].map(() => reader.read(errands, "queue"));
  expect(waiting).toHaveLength(1);
  waiting[0](undefined);
  await expect.poll(() => waiting).toHaveLength(2);
  waiting[1]({ messageCount: 7 });
  expect((await Promise.all(readings)).map(({ ready }) => ready)).toEqual([7, 7, 7]);
  void reader.read(errands, "queue");
  expect(waiting).toHaveLength(3);
});
