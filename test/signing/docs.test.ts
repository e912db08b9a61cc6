import { expect, test } from "vitest";
import { Celery } from "../../celery/index.ts";
import { Keyring } from "../../celery/signing/keyring.ts";
import { cleanUp } from "../support/cleanup.ts";
import { examples } from "../support/doc-examples.ts";
import { makeKeys } from "../support/keys.ts";
import { spawnPython } from "../support/python.ts";
import { tempFile } from "../support/scratch.ts";
import { newRedisUrl } from "../support/shared-services.ts";

test("the Python examples run, and their plain message verifies in TypeScript", async () => {
  const [keys, broker] = [makeKeys(), await newRedisUrl()];
  const script = ["python/README.md", "docs/signing.md"].flatMap((page) => examples(page, "python")).join("\n");
  const env = { CELERY_BROKER_URL: broker, CELERY_POOL_SIGNING_KEY: keys.dir, CELERY_POOL_TRUSTED_KEYS: keys.dir };
  const { code, stderr } = await spawnPython(["-c", script], { env }).finished();
  expect(code, stderr).toBe(0);

  const app = new Celery({ broker, signing: { trustedKeys: keys.dir } });
  cleanUp(() => app.close());
  const received = new Promise((resolve, reject) => app.consume("sales", resolve).catch(reject));
  expect(await received).toEqual({ sold: 3 });
});

test("the trust file example is read", () => {
  const [text = ""] = examples("docs/signature-format.md", "json");
  const [key] = new Keyring([tempFile("trust.json", text)]).keys;
  expect([key?.name, key?.allows("tasks", "images.resize"), key?.allows("commands", "revoke")]).toEqual([
    "web",
    true,
    false,
  ]);
});
