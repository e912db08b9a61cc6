import { readFileSync } from "node:fs";
import { describe, test } from "vitest";
import type { QuarantinedMessage } from "../../celery/brokers/broker.ts";
import { tempFile } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";
import { EVERY_PAIR, startRig } from "./rig.ts";

// The unsigned fields of docs/signature-format.md.
const UNSIGNED_PROPERTY =
  /^\w+ properties (priority|expiration|delivery_(mode|info|tag)|body_encoding|message_id|app_id|type)$/;
// No task is shown a header that the signature lacks.
const DROPPED_HEADER = /^add headers (?!(callbacks|errbacks|chain|chord|compression)$)/;
// Our worker reads an envelope without these as JSON in UTF-8, which is what was signed.
const DEFAULTED = /^remove properties content_(type|encoding)$/;

const SEND = `
  from mutants import labelled, mutants
  out = spare_queue()
  # With a stored success, a copy that says it was redelivered would be skipped.
  options = dict(queue=out, headers={"tenant": "a"}, time_limit=300, expires=3600, ignore_result=True)
  step = web.signature("tasks.probe", [path, 1], {"k": 2}, **options)
  if batched:
      group([step, step.clone()], app=web).delay()
  else:
      step.delay()
  original = take(out)
  assert original["headers"]["celery_pool_signature"].startswith("v2." if batched else "v1.")
  changes = [("nothing", original), *mutants(original)]
  # A batch differs in its header alone, so a few changes to the body will do.
  changes = changes[:100] if batched else changes
  for label, message in changes:
      put(queue, labelled(label, message))
  nulls = [f"remove headers {name}" for name, value in original["headers"].items() if value is None]
  {"labels": [label for label, _ in changes], "nulls": nulls}`;

function labelOf({ message, bytes }: QuarantinedMessage): string {
  return "headers" in message ? message.headers.label : JSON.parse(String(bytes)).headers.label;
}

describe.concurrent.each(EVERY_PAIR)("$name", ({ language, broker }) => {
  test("runs a changed message only if the task cannot tell", { timeout: 240_000 }, async ({ expect }) => {
    const rig = await startRig(language, broker);
    for (const batched of [false, true]) {
      const path = tempFile("runs", "");
      const runs = () => readFileSync(path, "utf8").split("\n").slice(0, -1);
      const before = (await rig.quarantined()).length;
      const { labels, nulls } = await rig.run<{ labels: string[]; nulls: string[] }>(SEND, { path, batched });
      const refused = async () => (await rig.quarantined()).slice(before).map(labelOf);
      await waitFor(async () => runs().length + (await refused()).length >= labels.length, { timeoutMs: 60_000 });

      const setAside = new Set(await refused());
      const ran = labels.filter((label) => !setAside.has(label));
      const unexplained = ran.filter(
        (label) =>
          ![UNSIGNED_PROPERTY, DROPPED_HEADER, DEFAULTED].some((kind) => kind.test(label)) && !nulls.includes(label),
      );
      expect(unexplained).toEqual(["nothing"]);
      expect(ran).toEqual(expect.arrayContaining([...nulls, "change properties priority", "add headers invented"]));
      expect(labels.length).toBeGreaterThan(batched ? 99 : 400);
      expect(runs()).toHaveLength(ran.length);
      expect([...new Set(runs())]).toEqual([expect.stringContaining('"tenant"')]);
      expect(runs()[0]).not.toMatch(/label|celery_pool_signature/);
    }
  });
});
