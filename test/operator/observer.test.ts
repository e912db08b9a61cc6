import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { createServer } from "node:tls";
import { describe, expect, test } from "vitest";
import { listenToWorkerEvents } from "../../celery/events/receiver.ts";
import { brokerProblem } from "../../operator/kubernetes/diagnosis.ts";
import { connectionSettings } from "../../operator/pool/connection.ts";
import { brokers } from "../support/brokers.ts";
import { cleanUp } from "../support/cleanup.ts";
import { makeCertificates } from "../support/keys.ts";
import { startProxy } from "../support/proxy.ts";
import { startPython } from "../support/python.ts";
import { uniqueName } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";
import { observing } from "./observing.ts";

describe.concurrent.each(brokers)("on $name", (broker) => {
  const python = startPython(broker);
  const send = (queue: string, priority = 0) =>
    python.run("app.send_task('t', queue=queue, priority=priority).id", { queue, priority });

  test("counts every priority of every queue of the pool, and no other queue (celery-exporter#272)", async () => {
    const [first, second, other] = [uniqueName(), uniqueName(), uniqueName()];
    await Promise.all([send(first), send(first, 3), send(second, 9), send(other)]);
    await observing(broker, [other]).until(({ observation }) => observation.queue?.ready === 1);
    expect((await observing(broker, [first, second]).look()).observation.queue?.ready).toBe(3);
  });

  test("tells a pile of future tasks from a backlog, and leaves both in their queues", async () => {
    const [pile, backlog] = [uniqueName(), uniqueName()];
    const fill = "[app.send_task('t', queue=queue, countdown=countdown).id for _ in range(60)]";
    await python.run(fill, { queue: pile, countdown: 3600 });
    await python.run(fill, { queue: backlog, countdown: 1 });
    const { until } = observing(broker, [pile, backlog]);
    for (const _ of [1, 2]) {
      const { observation } = await until(({ observation }) => observation.queue?.ready === 120);
      expect(observation.queue?.notDue).toBe(60);
    }
  });

  test("a heartbeat counts only for a pod of the pool, and is clamped", async () => {
    const [heard, silent] = [uniqueName("pod"), uniqueName("pod")];
    const { link, look, until } = observing(broker, [uniqueName()], { adopted: true, pods: [silent, heard] });
    await look();
    const beat =
      "with app.events.default_dispatcher(hostname=node) as events: events.send('worker-heartbeat', active=10**6, processed=7)";
    await waitFor(async () => {
      for (const node of ["celery@stranger", `celery@${heard}.shop.svc`]) await python.run(beat, { node });
      return link.heartbeats.read(heard, Date.now()).size;
    });
    const { observation, pods } = await until(({ failure }) => !failure);
    expect(observation.pods.map(({ report }) => report)).toMatchObject([undefined, { active: 2, processed: 7 }]);
    expect(pods.map(({ name }) => name)).toEqual([heard, silent]);
    expect(link.heartbeats.read("stranger", Date.now()).size).toBe(0);
  });

  test("a broker that is down from the start is no depth of zero, and is read once it is up (keda#2415)", async () => {
    const [queue, proxy] = [uniqueName(), await startProxy(broker.url)];
    proxy.refuse();
    await send(queue);
    const { look, until } = observing(proxy, [queue]);
    expect(await look()).toMatchObject({ observation: { queue: undefined }, failure: expect.any(String) });
    proxy.restore();
    await until(({ observation }) => observation.queue?.ready === 1);
  });

  test("a queue that does not exist is empty, and opens no more connections (keda#6283)", async () => {
    const [queue, proxy] = [uniqueName(), await startProxy(broker.url)];
    const { link, look, until } = observing(proxy, [queue]);
    await listenToWorkerEvents(link.broker, () => {}).listening(30_000);
    await until(({ failure }) => !failure);
    const before = proxy.accepted;
    for (let round = 0; round < 30; round++) {
      expect(await look()).toMatchObject({
        observation: { queue: { ready: 0 } },
        missingQueues: broker.name === "redis" ? [] : [queue],
      });
    }
    expect(proxy.accepted).toBeLessThanOrEqual(before + 1);
    await send(queue);
    expect((await until(({ observation }) => observation.queue?.ready === 1)).missingQueues).toEqual([]);
  });

  test("a wrong password is named as such, and not shown", async () => {
    const url = Object.assign(new URL(broker.url), { username: "nobody", password: "hunter2" }).href;
    const { failure = "" } = await observing({ url }, ["q"]).until(
      ({ failure = "" }) => brokerProblem(failure).reason === "AccessRefused",
    );
    expect(failure).not.toContain("hunter2");
  });

  test("one TLS Secret gives a private authority and a client certificate (keda#6461)", async () => {
    const files = makeCertificates();
    const [ca, cert, key] = [files.ca, files.cert, files.key].map((path) => readFileSync(path));
    const front = createServer({ ca, cert, key, requestCert: true }, (client) => {
      const upstream = connect(Number(new URL(broker.url).port), "127.0.0.1");
      for (const socket of [client, upstream]) socket.on("error", () => {});
      client.pipe(upstream).pipe(client);
    }).listen(0, "127.0.0.1");
    await once(front, "listening");
    cleanUp(() => front.close());
    const url = broker.url
      .replace("://", "s://")
      .replace(/(127\.0\.0\.1|localhost):\d+/, `localhost:${front.address().port}`);
    const secret = () => ({ "ca.crt": ca, "tls.crt": cert, "tls.key": key });
    await observing(connectionSettings({ url, tlsSecret: "tls" }, "spec.broker", secret), ["q"]).until(
      ({ observation }) => observation.queue,
    );
    await observing({ url }, ["q"]).until(({ failure = "" }) => brokerProblem(failure).reason === "TlsFailed");
  });
});
