import { beforeAll, describe, test } from "vitest";
import { Celery } from "../../celery/index.ts";
import { cleanUp } from "../support/cleanup.ts";
import { CROSSED, EACH_LANGUAGE, keys, type Rig, startRig } from "./rig.ts";

const FORMATS = ["ed25519", "ed25519.armored"] as const;

// PyNaCl alone, as the format's description has it, so that the add-on is not its own judge.
const PYNACL = `
  import base64
  from nacl.signing import SigningKey, VerifyKey

  def write(data, armored, key=SigningKey(bytes.fromhex(seed))):
      payload, head = json.dumps(data).encode(), bytes(key.verify_key) + b"application/json\\0utf-8\\0"
      head = key.sign(head + payload).signature + head
      return base64.b64encode(head) + b"\\n" + payload if armored else head + payload

  def read(message):
      body = message["body"]
      if message["properties"]["content_type"].endswith("armored"):
          head, payload = body.split(b"\\n", 1)
          body = base64.b64decode(head, validate=True) + payload
      signed = VerifyKey(body[64:96]).verify(body)
      return [body[64:96].hex(), json.loads(signed[32:].split(b"\\0", 2)[2])[0]]

  def send(format, name, args, change=lambda body: body, **options):
      message = capture(unsigned, name, *args, **options)
      message["body"] = change(write(json.loads(message["body"]), format.endswith("armored")))
      message["properties"].update(content_type=f"application/x.data.{format}", content_encoding="binary")
      return message`;

describe.concurrent.each(CROSSED)("$name that accepts hades", ({ language, broker }) => {
  let rig: Rig;
  beforeAll(async () => {
    rig = await startRig(language, broker, { hades: true, python: { pool: "solo" } });
    await rig.run(PYNACL, { seed: keys.web.seed.toString("hex") });
  });

  test.for(FORMATS)("runs PyNaCl's %s, and follows it with what PyNaCl verifies", async (format, { expect }) => {
    const [seal, read] = await rig.run(
      `
      put(queue, send(format, "tasks.add", (2, 3), link=signature("elsewhere", queue=(out := spare_queue()))))
      follower = take(out)
      [seal_of(follower), read(follower)]`,
      { format },
    );
    expect([seal, read]).toEqual([format, [keys.worker.publicKey.toString("hex"), [5]]]);
  });

  test.for(FORMATS)("runs %s from Celery and from our client", async (serializer, { expect }) => {
    const app = new Celery({ broker: broker.url, backend: broker.backendUrl, signing: { key: keys.web.privateFile } });
    cleanUp(() => app.close());
    const sent = await app.sendTask("tasks.add", { args: [4, 5], queue: rig.queue, serializer, compression: "zlib" });
    expect(await sent.get({ timeout: "60s" })).toBe(9);
    const code = "result(web.send_task('tasks.flaky', [1], queue=queue, serializer=serializer))";
    expect(await rig.run(code, { serializer })).toBe(1);
  });

  test.for(FORMATS)("refuses %s that is changed, cut short or from another key", async (format, { expect }) => {
    const ids = await rig.run<string[]>(
      `
      changes = [lambda body: body.replace(b"[2, 3]", b"[2, 4]"), lambda body: body + b"\\n", lambda body: body[:70]]
      messages = [send(format, "tasks.add", (2, 3), change) for change in changes]
      messages.append(capture(stranger, "tasks.add", 2, 3, serializer=format))
      for message in messages:
          put(queue, message)
      [message["headers"]["id"] for message in messages]`,
      { format },
    );
    expect(await Promise.all(ids.map(rig.reasonFor))).toEqual([...Array(3).fill("bad_signature"), "unknown_key"]);
  });

  test("takes commands from an app that sends hades, but none on a body's signature", async ({ expect }) => {
    const reply = await rig.run(`
      sender = Celery(set_as_current=False, task_serializer="ed25519", accept_content=["json", "ed25519"])
      celery_pool.sign(sender, web_key)
      command(sender, worker, "revoke", task_id="some-id")`);
    expect(reply).toHaveProperty("ok");
    const id = await rig.run(`
      body = write({"method": "revoke", "arguments": {"task_id": queue}, "destination": [worker]}, False)
      content = {"content_type": "application/x.data.ed25519", "content_encoding": "binary"}
      broadcast({"body": body, "headers": {}, "properties": content})
      queue`);
    expect(await rig.run("command(unsigned, worker, 'revoked')")).not.toContain(id);
  });
});

test.concurrent.for(EACH_LANGUAGE)(
  "$name refuses hades until it is named",
  async ({ language, broker }, { expect }) => {
    const rig = await startRig(language, broker, { python: { pool: "solo" } });
    const id = await rig.run("web.send_task('tasks.add', (1, 2), queue=queue, serializer='ed25519').id");
    expect(await rig.reasonFor(id)).toBe("content_disallowed");
  },
);
