import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { ROOT } from "../../scripts/setup/paths.ts";
import { TestProcess } from "../support/processes.ts";

const CASES = join(import.meta.dirname, "alerts.promtool.yaml");
const read = (path: string) => readFileSync(join(ROOT, path), "utf8");
const rules: { alert: string }[] = parse(read("charts/celery-pool/files/alerts.yaml")).groups[0].rules;
const names = rules.map(({ alert }) => alert).sort();

test("the alerts pass their promtool tests", async () => {
  const { code, stdout, stderr } = await new TestProcess("promtool", ["test", "rules", CASES]).finished();
  expect(code, `promtool comes with the package prometheus.\n${stdout}${stderr}`).toBe(0);
});

test("each alert is seen to fire in one of them", () => {
  const { tests } = parse(readFileSync(CASES, "utf8"));
  const firing = tests.flatMap((each) => each.alert_rule_test ?? []).filter((each) => each.exp_alerts);
  expect(firing.map((each) => each.alertname).sort()).toEqual(names);
});

test("each alert has a section in the manual", () => {
  expect(
    read("docs/operations.md")
      .match(/(?<=^### )CeleryPool\w+/gm)
      ?.sort(),
  ).toEqual(names);
});
