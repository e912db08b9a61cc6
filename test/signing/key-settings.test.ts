import { inspect } from "node:util";
import { expect, test } from "vitest";
import { Keyring } from "../../celery/signing/keyring.ts";
import { readSigningKey } from "../../celery/signing/keys.ts";
import { makeKeys } from "../support/keys.ts";

const SEED = "nWGxne/9WmC6hEr0kuwsxERJxWl7MmkZcDusAxyuf2A=";
const HEX = Buffer.from(SEED, "base64").toString("hex");

function errorOf(read: () => unknown): string {
  try {
    read();
  } catch (error) {
    return inspect(error);
  }
  throw new Error("It was accepted");
}

test.each([`"${SEED}"`, `b'${SEED}'`, ` '${HEX}'\r\n`])("a key is read with its quotes: %j", (setting) => {
  expect(readSigningKey(setting).seed.toString("base64")).toBe(SEED);
});

test.each([
  ["without its padding", SEED.slice(0, -1)],
  ["cut short", HEX.slice(0, 60)],
  ["behind its variable's name", `KEY=${SEED}`],
  ["encoded twice", Buffer.from(makeKeys().privatePem.repeat(3)).toString("base64")],
])("a key %s is refused, and not shown", (_, setting) => {
  for (const error of [errorOf(() => readSigningKey(setting)), errorOf(() => new Keyring([setting]))]) {
    expect(error).toContain("neither a file that exists nor a whole key");
    expect(error).not.toContain(setting.slice(8, 24));
  }
});

test("a long path that does not exist is shown", () => {
  const path = "/var/run/secrets/celery-pool/signing/worker";
  expect(errorOf(() => readSigningKey(path))).toContain(`${path}: there is no such file`);
});
