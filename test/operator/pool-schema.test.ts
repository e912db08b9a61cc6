import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse as parseYaml } from "yaml";
import { ConfigError } from "../../celery/errors.ts";
import { parsePool, policyOf } from "../../operator/pool/pool.ts";
import { fieldsOf, generatedFiles } from "../../scripts/generate-crd.ts";
import { ROOT } from "../../scripts/setup/paths.ts";
import { BAD_SPECS, GOOD_SPECS, manifest, owned } from "./pool-cases.ts";

const parse = (spec: object) => parsePool(manifest(spec), "pool.yaml");

test.each(Object.entries(generatedFiles()))("%s is what `npm run generate:crd` makes", (path, text) => {
  expect(readFileSync(join(ROOT, path), "utf8")).toBe(text);
});

test.each(Object.entries(GOOD_SPECS))("accepts %s", (_, spec) => {
  expect(parse(spec).spec).toMatchObject(spec);
});

test.each(BAD_SPECS)("refuses wrong pool %#, and says what to change", (spec, words) => {
  expect(() => parse(spec)).toThrow(ConfigError);
  expect(() => parse(spec)).toThrow(words);
  expect(() => parse(spec)).not.toThrow("hunter2");
});

test.each([
  [{ scaling: { maxReplica: 3 } }, 'spec.scaling: there is no field "maxReplica"; did you mean "maxReplicas"?'],
  [{ queue: "a" }, 'did you mean "queues"?'],
  [{ signing: { mode: "disabled" } }, 'spec.signing.mode: "disabled" is not allowed; did you mean "Disabled"?'],
  [{ worker: { app: "tasks.ts" } }, "spec.worker.image: this field is required"],
])("names the nearest right word for %j", (change, words) => {
  expect(() => parse({ ...owned, ...change })).toThrow(words);
});

test("a pool that says nothing of its size sleeps, and aims at a wait", () => {
  expect(parse(owned).spec.queues).toEqual(["celery"]);
  expect(policyOf(parse(owned).spec)).toMatchObject({ minReplicas: 0, maxReplicas: 10, target: { kind: "wait" } });
  expect(policyOf(parse({ ...owned, scaling: { targetWait: "1m30s" } }).spec).target).toEqual({
    kind: "wait",
    seconds: 90,
  });
});

test("every field is described, and the released ones are all there", () => {
  const fields = [...fieldsOf("spec"), ...fieldsOf("status")];
  expect(fields.filter(({ schema }) => !schema.description)).toEqual([]);
  expect(fields.map(({ path }) => path)).toMatchSnapshot();
});

test("the pools in docs/pools.md are valid", () => {
  const examples = [...readFileSync(join(ROOT, "docs/pools.md"), "utf8").matchAll(/```yaml\n(.*?)```/gs)];
  expect(examples.map(([, text]) => parsePool(parseYaml(text), "the example").metadata.name)).toEqual([
    "thumbnails",
    "billing",
  ]);
});
