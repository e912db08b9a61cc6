// The ceiling: the drivers and nothing else, with no lease and no safety. bare-loop.ts [verify]
import { hash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "amqplib";
import { Redis } from "ioredis";
import { ed25519 } from "../../../celery/signing/ed25519.ts";
import { readSigningKey } from "../../../celery/signing/keys.ts";
import { signedBytesOfClaims } from "../../../celery/signing/signature-header.ts";

const { CELERY_BROKER_URL = "", CELERY_RESULT_BACKEND = "", CELERY_POOL_SIGNING_KEY = "" } = process.env;
const verify = process.argv[2] ? ed25519().verifyWith(readSigningKey(CELERY_POOL_SIGNING_KEY).publicKey) : undefined;

function check(header: string, body: Buffer): void {
  const [, claims, signature] = header.split(".").map((part) => Buffer.from(part, "base64url")) as Buffer[];
  const signed = claims && signature && verify?.(signedBytesOfClaims(claims), signature);
  if (!signed || JSON.parse(claims.toString()).sha256 !== hash("sha256", body)) throw new Error("A signature is wrong");
}

async function onRedis(): Promise<void> {
  const [broker, backend] = [new Redis(CELERY_BROKER_URL), new Redis(CELERY_RESULT_BACKEND)];
  for (;;) {
    const envelopes = (await broker.rpop("bench", 64)) ?? [];
    const writes = backend.pipeline();
    for (const envelope of envelopes) {
      const { headers, body } = JSON.parse(envelope);
      const bytes = Buffer.from(body, "base64");
      if (verify) check(headers.celery_pool_signature, bytes);
      const [[result]] = JSON.parse(bytes.toString());
      const key = `celery-task-meta-${headers.id}`;
      const meta = JSON.stringify({ status: "SUCCESS", result, traceback: null, children: [], task_id: headers.id });
      writes.set(key, meta, "EX", 86_400).publish(key, meta);
    }
    await (envelopes.length > 0 ? writes.exec() : sleep(10));
  }
}

async function onRabbitMq(): Promise<void> {
  const channel = await (await connect(CELERY_BROKER_URL.replace(/\/+$/, ""), { noDelay: true })).createChannel();
  await channel.prefetch(256);
  await channel.consume("bench", (message) => {
    if (!message) return;
    JSON.parse(message.content.toString());
    channel.ack(message);
  });
}

await (CELERY_BROKER_URL.startsWith("amqp") ? onRabbitMq() : onRedis());
