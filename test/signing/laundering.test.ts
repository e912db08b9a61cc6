import { beforeAll, describe, test } from "vitest";
import { brokers } from "../support/brokers.ts";
import { EACH_LANGUAGE, ENFORCING, keys, type Rig, startRig } from "./rig.ts";

const AUDITING = { ...ENFORCING, CELERY_POOL_SIGNING_MODE: "audit" };

/** How each kind of follower is sealed, when `sender` sends the first task with `options`. */
const followers = (rig: Rig, sender: string, options = {}) =>
  rig.run<Record<string, string>>(
    `
    sender = ${sender}
    step = lambda name, *args: sender.signature(f"tasks.{name}", args, queue=queue, **options)
    elsewhere = lambda out: sender.signature("elsewhere", queue=out)
    ways = {
        "callback": lambda out: step("add", 1, 2).set(link=elsewhere(out)),
        "errback": lambda out: step("fail").set(link_error=elsewhere(out)),
        "next step": lambda out: step("add", 1, 2) | elsewhere(out),
        "chord body": lambda out: chord([step("add", 1, 2), step("add", 3, 4)], elsewhere(out), app=sender),
        "retry": lambda out: step("retry_on", out),
        "replacement": lambda out: step("become", out),
        "delay in the handler": lambda out: step("forward", out),
    }
    outs = {way: spare_queue() for way in ways}
    for way, build in ways.items():
        build(outs[way]).delay()
    {way: seal_of(take(out)) for way, out in outs.items()}`,
    { options },
  );

const WAYS = ["callback", "errback", "next step", "chord body", "retry", "replacement", "delay in the handler"];
const all = (seal: string) => Object.fromEntries(WAYS.map((way) => [way, seal]));

describe.concurrent.each(EACH_LANGUAGE)("$name that audits", ({ language, broker }) => {
  let rig: Rig;
  beforeAll(async () => {
    rig = await startRig(language, broker, { env: AUDITING, hades: true });
  });

  test.for([
    { first: "a verified task", sender: "web", options: {}, seal: "header" },
    { first: "an unsigned task", sender: "unsigned", options: {}, seal: "none" },
    { first: "an unknown key's task", sender: "stranger", options: {}, seal: "none" },
    { first: "a hades task", sender: "web", options: { serializer: "ed25519" }, seal: "ed25519" },
    { first: "an unknown key's hades task", sender: "stranger", options: { serializer: "ed25519" }, seal: "none" },
  ])("seals what follows $first with $seal", async ({ sender, options, seal }, { expect }) => {
    const seals = await followers(rig, sender, options);
    expect(seals).toEqual(all(seal));
  });

  test("signs with its own key, and signs no step that an unsigned task asks to have in hades", async ({ expect }) => {
    const [signer, seal] = await rig.run(
      `
      web.send_task("tasks.retry_on", [retried := spare_queue()], queue=queue)
      link = signature("elsewhere", queue=(linked := spare_queue()), serializer="ed25519")
      unsigned.send_task("tasks.add", (1, 2), link=link, queue=queue)
      [verified_by(client(key), take(retried)), seal_of(take(linked))]`,
      { key: keys.worker.privateFile },
    );
    expect([signer, seal]).toEqual([keys.worker.id, "none"]);
  });

  test("signs nothing that an unsigned task sends after it has ended", async ({ expect }) => {
    const code = `
      unsigned.send_task("tasks.forward_later", [out := spare_queue()], queue=queue)
      seal_of(take(out))`;
    expect(await rig.run(code)).toBe("none");
  });

  test("retries in the queue that it claimed from, whatever the message says", async ({ expect }) => {
    const code = `
      message = capture(web, "tasks.flaky", 2)
      put(queue, message)
      outcome(message["headers"]["id"])`;
    expect(await rig.run(code)).toEqual(["SUCCESS", 2]);
  });

  test("takes only the list of results from a chord's stored parts", async ({ expect }) => {
    const [name, args, embed] = await rig.run(`
      held, out = spare_queue(), spare_queue()
      members = [web.signature("tasks.add", (n, n), queue=held) for n in range(2)]
      chord(members, web.signature("elsewhere", ["own"], queue=out), app=web).delay()
      _, second = take(held), take(held)
      forged = json.dumps([1, "forged", "SUCCESS", {"task": "tasks.fail", "options": {"link": {"task": "tasks.fail"}}}])
      app.backend.client.zadd(app.backend.get_key_for_group(second["headers"]["group"], ".j"), {forged: 0})
      put(queue, second)
      body = take(out)
      [body["headers"]["task"], json.loads(body["body"])[0], json.loads(body["body"])[2]]`);
    expect([name, args]).toEqual(["elsewhere", [[expect.objectContaining({ task: "tasks.fail" }), 2], "own"]]);
    expect(JSON.stringify(embed)).not.toContain("tasks.fail");
  });
});

test.concurrent("a Python worker that only signs does so only after its own key's tasks", async ({ expect }) => {
  const env = { CELERY_POOL_SIGNING_KEY: keys.web.privateFile };
  const rig = await startRig("python", brokers[0] as (typeof brokers)[0], { env });
  for (const [sender, seal] of Object.entries({ unsigned: "none", stranger: "none", web: "header" })) {
    const seals = await followers(rig, sender);
    expect(seals).toEqual(all(seal));
  }
  expect(rig.worker.stderr).toContain("set CELERY_POOL_TRUSTED_KEYS");
});
