import { describe, expect, test } from "vitest";
import { SIGNATURE_HEADER } from "../../celery/messages/headers.ts";
import { type Message, Refusal } from "../../celery/messages/message.ts";
import { CheckBoard } from "../../celery/signing/check-board.ts";
import { ed25519 } from "../../celery/signing/ed25519.ts";
import { Keyring, type TrustedKey } from "../../celery/signing/keyring.ts";
import { parseSigningKey } from "../../celery/signing/keys.ts";
import { SecondCore, type SharedCheck } from "../../celery/signing/second-core.ts";
import { formatSignatureHeader, parseSignatureHeader } from "../../celery/signing/signature-header.ts";
import { Signer } from "../../celery/signing/signer.ts";
import { Verifier } from "../../celery/signing/verifier.ts";
import { waitFor } from "../support/wait.ts";

const [one, other] = ["11", "22"].map((byte) => parseSigningKey(byte.repeat(32), "a test's key"));
const keyring = new Keyring([one, other].map((key) => key.publicKey.toString("hex")));

function signedAlone(at: number, headers = {}): Message {
  const message = {
    body: Buffer.from(`[[${at}], {}, {}]`),
    contentType: "application/json",
    contentEncoding: "utf-8",
    headers: { task: "add", id: `task-${at}`, ...headers },
  } as Message;
  new Signer(at % 5 ? one : other).seal([message], "task");
  return message;
}

function forge(message: Message): void {
  const header = parseSignatureHeader(message.headers[SIGNATURE_HEADER] as string);
  header.signature[7] ^= 1;
  message.headers[SIGNATURE_HEADER] = formatSignatureHeader(header);
}

function verdicts(verifier: Verifier, messages: Message[]): Promise<string[]> {
  const verdict = (message: Message) => {
    const result = verifier.verify(message, "task");
    return result instanceof Refusal ? result.reason : "good";
  };
  return new Promise((resolve) => verifier.checkAhead(messages, () => resolve(messages.map(verdict))));
}

describe("checking ahead", () => {
  test("refuses exactly the bad messages of a backlog, whichever core sees them", async () => {
    // The large ones do not fit the shared memory, and there are more in all than it has places for.
    const messages = Array.from({ length: 1500 }, (_, at) =>
      signedAlone(at, at % 11 ? {} : { note: "x".repeat(3000) }),
    );
    const expected = messages.map((message, at) => {
      if (at % 7 === 0) forge(message);
      else if (at % 13 === 0) message.body = Buffer.from(message.body).fill(" ", 2, 3);
      else if (at % 17 === 0) delete message.headers[SIGNATURE_HEADER];
      return at % 7 === 0 || at % 13 === 0 ? "bad_signature" : at % 17 === 0 ? "unsigned" : "good";
    });
    const verifier = new Verifier(keyring);
    expect(await verdicts(verifier, messages)).toEqual(expected);
    const batches = Array.from({ length: 15 }, (_, at) => verdicts(verifier, messages.slice(at * 100, at * 100 + 100)));
    expect((await Promise.all(batches)).flat()).toEqual(expected);
  });

  test("keeps a small delivery behind a large one that came first", async () => {
    const verifier = new Verifier(keyring);
    const order: number[] = [];
    for (const size of [64, 1, 0, 40]) {
      const messages = Array.from({ length: size }, (_, at) => signedAlone(at));
      verifier.checkAhead(messages, () => order.push(size));
    }
    await waitFor(() => order.length === 4);
    expect(order).toEqual([64, 1, 0, 40]);
  });

  test("adds no wait to a lone message", () => {
    let called = false;
    new Verifier(keyring).checkAhead([signedAlone(1)], () => {
      called = true;
    });
    expect(called).toBe(true);
  });

  test("leaves no verdict behind for a message that is changed later", async () => {
    const verifier = new Verifier(keyring);
    const messages = Array.from({ length: 40 }, (_, at) => signedAlone(at));
    await verdicts(verifier, messages);
    forge(messages[0]);
    expect(verifier.verify(messages[0], "task")).toMatchObject({ reason: "bad_signature" });
  });
});

test("the other thread gives true verdicts, for each key", async () => {
  const core = new SecondCore();
  await waitFor(async () => {
    const checkedHere = new Set<Buffer>();
    const checks = Array.from({ length: 200 }, (_, at): SharedCheck => {
      const { id, seed, publicKey } = at % 3 ? one : other;
      const trusted = keyring.find(id) as TrustedKey;
      const bytes = Buffer.from(`message ${at}`);
      const signature = ed25519().signWith(seed, publicKey)(at % 2 ? bytes : Buffer.from("another"));
      const verify = () => checkedHere.add(bytes) && trusted.verify(bytes, signature);
      return { key: { ...trusted, verify }, bytes, signature };
    });
    await new Promise<void>((done) => core.check(checks, done));
    expect(checks.map(({ good }) => good)).toEqual(checks.map((_, at) => at % 2 === 1));
    return checks.length - checkedHere.size >= 6;
  });
});

test("a verdict that comes after its place was used again counts for nothing", () => {
  const board = new CheckBoard();
  const post = () => board.post(one.publicKey, Buffer.alloc(64), Buffer.from("bytes")) as number;
  const slow = post();
  expect(board.take(slow)).toBe(true);
  const later = Array.from({ length: 4096 }, post).slice(-1024);
  for (const serial of later) expect(board.take(serial)).toBe(true);
  board.record(slow, true);
  expect([slow, ...later].filter((serial) => board.withdraw(serial) !== undefined)).toEqual([]);
  board.record(later[0], true);
  expect(board.withdraw(later[0])).toBe(true);
});
