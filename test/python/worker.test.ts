import { existsSync } from "node:fs";
import { join } from "node:path";
import { Redis } from "ioredis";
import { describe, test } from "vitest";
import { ENFORCING, FIXTURES, keys, senderOn, startRig } from "../signing/rig.ts";
import { brokers } from "../support/brokers.ts";
import { cleanUp } from "../support/cleanup.ts";
import { spawnCelery } from "../support/python.ts";
import { tempDir, uniqueName } from "../support/scratch.ts";
import { newRabbitMqUrl } from "../support/shared-services.ts";
import { waitFor } from "../support/wait.ts";

const [first] = brokers as [(typeof brokers)[0]];
const module = join(FIXTURES, "signing_tasks.py");
const AUDITING = { ...ENFORCING, CELERY_POOL_SIGNING_MODE: "audit" };

test.concurrent.for([
  { name: "spawned children", python: { config: { worker_pool_start_method: "spawn" } } },
  { name: "gevent", python: { pool: "gevent", concurrency: 4 } as const },
])("a worker with $name signs only what follows a verified task", async ({ python }, { expect }) => {
  const { run } = await startRig("python", first, { env: AUDITING, python });
  const seals = await run(`
    def follower(sender):
        sender.send_task("tasks.forward", [out := spare_queue()], queue=queue)
        return seal_of(take(out))
    [follower(each) for each in (web, unsigned, web)]`);
  expect(seals).toEqual(["header", "none", "header"]);
});

test.concurrent("Celery's ways round a task's own code launder nothing", async ({ expect }) => {
  const config = { task_acks_late: true, worker_deduplicate_successful_tasks: true };
  const { run } = await startRig("python", first, { env: AUDITING, python: { config } });
  const seals = await run(`
    def from_thread(sender):
        sender.send_task("tasks.forward_later", [out := spare_queue()], queue=queue)
        return seal_of(take(out))

    def from_main_process(sender):
        out = spare_queue()
        sender.send_task("tasks.sleep", [30], time_limit=0.1, link_error=signature("elsewhere", queue=out), queue=queue)
        return seal_of(take(out))

    def as_duplicate():
        message = capture(unsigned, "tasks.add", 1, 2, link=signature("elsewhere", queue=(out := spare_queue())))
        app.backend.mark_as_done(message["headers"]["id"], 3)
        args, kwargs, embed = json.loads(message["body"])
        embed.update(delivery_info={"redelivered": True}, is_eager=True, properties={"provenance": 3})
        put(queue, {**message, "body": json.dumps([args, kwargs, embed]).encode()})
        return seal_of(take(out))

    {
        "thread": from_thread(web),
        "duplicate": as_duplicate(),
        "thread, once an unverified task has run": from_thread(unsigned),
        "errbacks": [from_main_process(unsigned), from_main_process(web)],
    }`);
  expect(Object.values(seals)).toEqual(["header", "none", "none", ["none", "header"]]);
});

test.concurrent("beat signs what it sends", async ({ expect }) => {
  const run = senderOn(first);
  const queue = await run("spare_queue()");
  const config = { beat_schedule: { tick: { task: "tasks.add", args: [1, 2], schedule: 0.2, options: { queue } } } };
  const env = { ...first.env, CELERY_POOL_SIGNING_KEY: keys.web.privateFile };
  const beat = spawnCelery(["beat"], { module, env, config, cwd: tempDir() });
  expect(await run("verified_by(web, take(queue))", { queue })).toBe(keys.web.id);
  await beat.kill();
});

describe.each(brokers)("on $name", (broker) => {
  test.concurrent("what Kombu cannot read or write back is set aside, and the worker goes on", async ({ expect }) => {
    const rig = await startRig("python", broker, { python: { pool: "solo" } });
    const junk = ["not json", "[]", '{"properties": {"delivery_tag": []}}', '{"__type__": "x", "__value__": 1}'];
    const properties = { delivery_tag: "tag", delivery_info: { exchange: "", routing_key: rig.queue } };
    for (const name of ["content-type", "content-encoding"]) {
      junk.push(JSON.stringify({ body: "", [name]: ["text"], properties }));
    }
    if (broker.name === "redis") {
      const redis = new Redis(broker.url);
      cleanUp(() => redis.disconnect());
      await redis.lpush(rig.queue, ...junk);
    } else {
      await rig.run(`
        for headers in ({"CC": [queue]}, {"large": "x" * 100_000}):
            put(queue, {"body": b"junk", "headers": headers, "properties": {"expiration": "60000"}})`);
    }
    expect(await rig.run("result(web.send_task('tasks.add', (1, 2), queue=queue))")).toBe(3);
    const kept = (await rig.quarantined()).map(({ bytes }) => String(bytes));
    expect(kept).toEqual(broker.name === "redis" ? junk : ["junk", "junk"]);

    const unreadable = await rig.run(`
      message = capture(web, "tasks.add", 1, 2)
      message["headers"]["cost"] = {"__type__": "decimal", "__value__": "much"}
      message = resigned(web, message)
      message["headers"]["cost"] = "much"
      put(queue, message)
      message["headers"]["id"]`);
    expect(await rig.reasonFor(unreadable)).toBe("undecodable");

    await rig.run("channel.queue_delete(f'{queue}.quarantine')");
    const id = await rig.run("unsigned.send_task('tasks.add', (1, 2), queue=queue).id");
    await waitFor(async () => (await rig.broker.measure(rig.queue)).quarantined === 1);
    expect(await rig.reasonFor(id)).toBe("unsigned");
  });
});

test.concurrent("the replay guard says that it needs Redis", async ({ expect }) => {
  const env = { ...ENFORCING, CELERY_BROKER_URL: await newRabbitMqUrl(), CELERY_POOL_REPLAY_GUARD: "true" };
  const flags = ["-P", "solo", "-Q", uniqueName(), "--without-mingle", "--without-gossip"];
  const { code, stderr } = await spawnCelery(["worker", ...flags], { module, env }).finished();
  expect([code, stderr.includes("Traceback")], stderr).toEqual([2, false]);
  expect(stderr).toContain("The replay guard needs Redis");
});

test.concurrent("a worker that accepts pickle unpickles only what is signed", async ({ expect }) => {
  const broker = await (brokers.at(-1) ?? first).isolated();
  const run = senderOn(broker);
  const trace = join(tempDir(), "unpickled");
  // A stand-in for a peer, which answers the worker's hello in pickle.
  await run(
    `
    import os
    class Traced:
        def __reduce__(self):
            return os.mkdir, (trace,)
    peer = app.control.mailbox.get_queue("peer@test")(channel)
    peer.declare()
    heard = []
    listener = connection.Consumer([peer], callbacks=[lambda body, _: heard.append(body)], accept=["pickle", "json"], no_ack=True)
    listener.consume()`,
    { trace },
  );
  const answered = run(`
    while not heard:
        connection.drain_events(timeout=60)
    listener.cancel()
    app.control.mailbox._publish_reply({"peer@test": Traced()}, **heard[0]["reply_to"], ticket=heard[0]["ticket"], channel=channel, serializer="pickle")`);
  const config = { accept_content: ["json", "pickle"], event_serializer: "pickle" };
  const rig = await startRig("python", broker, { python: { pool: "solo", mingle: true, config } });
  await answered;
  const reply = await rig.run(`
    with app.events.default_dispatcher(hostname="peer@test") as events:
        events.serializer = "pickle"
        events.send("worker-heartbeat", extra=Traced())
    unsigned.control.mailbox.serializer = web.control.mailbox.serializer = "pickle"
    unsigned.control.broadcast("ping", {"extra": Traced()})
    command(web, worker, "stats")`);
  expect(existsSync(trace)).toBe(false);
  expect(reply.celery_pool.refused_commands).toEqual({ unsigned: 1 });
});
