import { randomUUID } from "node:crypto";
import { connect } from "amqplib";
import { describe, expect, test } from "vitest";
import type { ResultMeta } from "../../celery/backends/backend.ts";
import { failure } from "../../celery/backends/failure.ts";
import { openBackend } from "../../celery/backends/open.ts";
import { AsyncResult } from "../../celery/client/async-result.ts";
import { ConnectionError } from "../../celery/errors.ts";
import { brokers } from "../support/brokers.ts";
import { cleanUp } from "../support/cleanup.ts";
import { startProxy } from "../support/proxy.ts";
import { startPython } from "../support/python.ts";
import { newRabbitMqUrl } from "../support/shared-services.ts";
import { waitFor } from "../support/wait.ts";

function open(url: string, brokerUrl: string) {
  const format = { serializer: "json", compression: undefined, expiresMs: 86_400_000 } as const;
  const backend = openBackend({ connection: { url }, broker: { url: brokerUrl }, ...format });
  cleanUp(() => backend.close());
  return { backend, result: (id: string = randomUUID()) => new AsyncResult(id, { backend: () => backend }) };
}

const meta = (status: string, result: ResultMeta["result"] = null): ResultMeta => ({ status, result, traceback: null });

describe.each(brokers)("rpc:// on $name", (broker) => {
  const python = startPython({ env: { CELERY_BROKER_URL: broker.url, CELERY_RESULT_BACKEND: "rpc://" } });

  test("Python gets our result and raises our failure", async () => {
    const [good, bad, replyTo] = await python.run(`
      sent = [app.send_task("unserved", queue="unserved") for _ in range(2)]
      [sent[0].id, sent[1].id, app.thread_oid]`);
    const { backend } = open("rpc://", broker.url);
    await backend.store({ id: good, replyTo }, meta("STARTED"));
    await backend.store({ id: good, replyTo }, meta("SUCCESS", [1, "é"]));
    await backend.store({ id: bad, replyTo }, meta("FAILURE", failure("KeyError", ["width"]).exception));
    expect(await python.run("sent[0].get(timeout=30)")).toEqual([1, "é"]);
    await expect(python.run("sent[1].get(timeout=30)")).rejects.toMatchObject({ type: "KeyError" });
  });

  test("we get Python's states, also those that came before we asked, and SUCCESS stays", async () => {
    const { backend, result } = open("rpc://", broker.url);
    await backend.prepare();
    const [early, late] = [result(), result()];
    const heard: string[] = [];
    const waiting = late.get({ onProgress: ({ state }) => heard.push(state) });
    await python.run(
      `
      from celery.app.task import Context
      for id, value, state in [(early, 1, "SUCCESS"), (early, 2, "STARTED"), (late, 3, "HALF"), (late, 4, "SUCCESS")]:
          app.backend.store_result(id, value, state, request=Context(reply_to=reply_to))`,
      { early: early.id, late: late.id, reply_to: backend.replyTo },
    );
    expect([await waiting, heard, await early.get()]).toEqual([4, ["HALF"], 1]);
    await early.forget();
    expect(await early.state()).toBe("PENDING");
  });

  test("a result that is sent while the client is cut off waits for it", async () => {
    const proxy = await startProxy(broker.url);
    const client = open("rpc://", proxy.url);
    await client.backend.prepare();
    const task = client.result();
    const waiting = task.get();
    proxy.refuse();
    await waitFor(() => !client.backend.ready);
    const { backend } = open("rpc://", broker.url);
    await backend.store({ id: task.id, replyTo: client.backend.replyTo }, meta("SUCCESS", 5));
    proxy.restore();
    expect(await waiting).toBe(5);
    const unanswered = expect(client.result().get()).rejects.toThrow(ConnectionError);
    await client.backend.close();
    await unanswered;
  });
});

describe("the queue-per-task backend", async () => {
  const url = await newRabbitMqUrl();

  test("a reader that declares the queue as gocelery does finds the final state first", async () => {
    const id = randomUUID();
    const { backend } = open("amqp://", url);
    for (const state of [meta("STARTED"), meta("RETRY"), meta("SUCCESS", 5)]) await backend.store({ id }, state);
    const connection = await connect(url);
    cleanUp(() => connection.close());
    const channel = await connection.createChannel();
    const queue = id.replaceAll("-", "");
    await channel.assertQueue(queue, { durable: true, autoDelete: true, arguments: { "x-expires": 86_400_000 } });
    const first = await channel.get(queue);
    expect(first && JSON.parse(first.content.toString())).toMatchObject({ task_id: id, status: "SUCCESS", result: 5 });
  });

  test("a result can be awaited, read again by another client, and forgotten", async () => {
    const [client, worker] = [open(url, "redis://unused"), open(url, "redis://unused")];
    const task = client.result();
    expect(await task.state()).toBe("PENDING");
    const waiting = task.get();
    await worker.backend.store(task, meta("SUCCESS", 5));
    expect([await waiting, await worker.result(task.id).get()]).toEqual([5, 5]);
    await task.forget();
    expect(await task.state()).toBe("PENDING");
  });

  test("a bare amqp:// needs RabbitMQ as the broker", () => {
    expect(() => open("amqp://", "redis://localhost")).toThrow(/give its full URL/);
  });
});
