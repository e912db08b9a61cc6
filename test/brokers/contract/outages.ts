import { expect, test } from "vitest";
import { ConnectionError } from "../../../celery/errors.ts";
import type { TestBroker } from "../../support/brokers.ts";
import { startProxy } from "../../support/proxy.ts";
import { uniqueName } from "../../support/scratch.ts";
import { waitFor } from "../../support/wait.ts";
import { bodyOf, collect, connect, overhear, queueWith, recordingLog, text, to } from "../fixtures.ts";

export function outages({ url }: TestBroker) {
  test("a holder that is cut off loses its message to a peer, and is told", async () => {
    const broker = connect(url);
    const queue = await queueWith(broker, ["orphan"]);
    const proxy = await startProxy(url);
    const held = await collect(connect(proxy.url), [queue]).next();
    let told = 0;
    held.onLost = () => told++;
    proxy.refuse();
    const rescued = await collect(broker, [queue]).next();
    expect(bodyOf(rescued)).toBe("orphan");
    expect(rescued.history).toEqual({ lost: 1, deaths: 0 });
    proxy.restore();
    await waitFor(() => held.lost);
    await held.release();
    await rescued.ack();
    expect(told).toBe(1);
    expect(await broker.measure(queue)).toMatchObject({ ready: 0 });
  });

  test("a broker that is down at the start is an error to those who ask, and a wait to those who serve", async () => {
    const queue = await queueWith(connect(url), ["waiting"]);
    const proxy = await startProxy(url);
    proxy.refuse();
    const log = recordingLog();
    const broker = connect(proxy.url, { log });
    const inbox = collect(broker, [queue]);
    const listener = broker.listen({ queue: uniqueName(), routingKey: "", onMessage() {} });
    const patient = broker.publish(text("patient"), to(queue), { timeoutMs: 60_000 });
    await expect(broker.publish(text("hasty"), to(queue), { timeoutMs: 200 })).rejects.toThrow(ConnectionError);
    await expect(listener.listening(200)).rejects.toThrow(ConnectionError);
    await expect(broker.measure(queue)).rejects.toThrow(broker.address);
    expect([inbox.consumer.ready, listener.since]).toEqual([false, undefined]);
    // A line for each connection, not for each attempt.
    expect(log.lines.length).toBeGreaterThan(0);
    expect(log.lines.length).toBeLessThan(6);
    proxy.restore();
    await Promise.all([patient, listener.listening(30_000)]);
    await broker.publish(text("last"), to(queue));
    expect((await inbox.take(3)).map(bodyOf)).toEqual(["waiting", "patient", "last"]);
  });

  test("consuming and listening resume after each of several cuts", async () => {
    const direct = connect(url);
    const queue = await queueWith(direct);
    const exchange = { name: uniqueName(), type: "fanout" as const };
    const proxy = await startProxy(url);
    const broker = connect(proxy.url);
    const inbox = collect(broker, [queue], { ack: true });
    const { listener, heard } = await overhear(broker, { exchange });
    for (const round of ["one", "two", "three"]) {
      const before = listener.since ?? 0;
      proxy.cut();
      await direct.publish(text(round), to(queue));
      await waitFor(() => inbox.all.map(bodyOf).includes(round));
      await waitFor(() => (listener.since ?? 0) > before);
      await direct.publish(text(round), { exchange, routingKey: "" });
      await heard(round);
    }
    expect(inbox.consumer.ready).toBe(true);
  });

  test("a message that left without a confirm has an unknown outcome", async () => {
    const proxy = await startProxy(url);
    const broker = connect(proxy.url);
    const queue = await queueWith(broker, ["first"]);
    proxy.freeze();
    await expect(broker.publish(text("second"), to(queue), { timeoutMs: 300 })).rejects.toMatchObject({
      name: "PublishError",
      outcome: "unknown",
    });
    proxy.restore();
  });

  test("a failover list passes over a server that is down, and leaves one that fails", async () => {
    const [dead, first, second] = [await startProxy(url), await startProxy(url), await startProxy(url)];
    dead.refuse();
    const broker = connect([dead.url, first.url, second.url].join(";"));
    const queue = await queueWith(broker, ["before"]);
    const inbox = collect(broker, [queue]);
    await (await inbox.next()).ack();
    expect(second.accepted).toBe(0);
    first.refuse();
    await connect(url).publish(text("after"), to(queue));
    await waitFor(() => inbox.all.map(bodyOf).includes("after"));
    expect(second.accepted).toBeGreaterThan(0);
  });

  test("an address that the context refuses is never dialled", async () => {
    const proxy = await startProxy(url);
    const checked: string[] = [];
    const checkAddress = (address: string) => {
      checked.push(address);
      throw new Error("loopback is not allowed");
    };
    for (const host of ["127.0.0.1", "localhost"]) {
      const broker = connect(proxy.url.replace("127.0.0.1", host), { untrusted: { checkAddress, maxReplyBytes: 1e6 } });
      await expect(broker.measure("any")).rejects.toThrow("loopback is not allowed");
      await broker.close();
    }
    expect(checked.filter((address) => address !== "127.0.0.1" && address !== "::1")).toEqual([]);
    expect(proxy.accepted).toBe(0);
  });
}
